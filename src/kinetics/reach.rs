//! What the pattern of jumps alone decides.

use crate::kernels::csr::Csr;
use crate::kernels::memory;

/// What is known of the answer at a state before any solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Zero,
    One,
    Free,
}

/// The `seeds`, and the states that the rows of `graph` lead to from them by way of `open` states alone.
pub(super) fn spread(graph: &Csr<f64>, seeds: impl Fn(usize) -> bool, open: impl Fn(usize) -> bool) -> Vec<bool> {
    /// Passes in the order of the states, up and down in turn, which are kinder to the cache than a queue.
    const PASSES: usize = 4;
    let (n, mut reached) = (graph.rows(), memory::collect((0..graph.rows()).map(&seeds)));
    let mut waiting = memory::copied(&reached);
    let mut enter = |j: u32| open(j as usize) && !std::mem::replace(&mut reached[j as usize], true);
    for pass in 0..PASSES {
        for i in (0..n).map(|at| if pass % 2 == 0 { at } else { n - 1 - at }) {
            if waiting[i] {
                waiting[i] = false;
                graph.neighbours(i).iter().filter(|&&j| enter(j)).for_each(|&j| waiting[j as usize] = true);
            }
        }
    }
    let mut stack = memory::with_capacity(n);
    stack.extend((0..n as u32).filter(|&i| waiting[i as usize]));
    while let Some(i) = stack.pop() {
        stack.extend(graph.neighbours(i as usize).iter().filter(|&&j| enter(j)));
    }
    reached
}

/// Fixes the free states whose probability of ending on a `One` rather than a `Zero` is exactly 0 or 1.
/// Row j of `predecessors` lists the states that jump to j. Every state must lead to one that is not free.
pub(super) fn settle(roles: &mut [Role], predecessors: &Csr<f64>) {
    let leads_to = |end: Role| spread(predecessors, |i| roles[i] == end, |i| roles[i] == Role::Free);
    let (to_zero, to_one) = crate::kernels::threads::join(|| leads_to(Role::Zero), || leads_to(Role::One));
    for (i, role) in roles.iter_mut().enumerate() {
        if !to_one[i] {
            *role = Role::Zero;
        } else if !to_zero[i] {
            *role = Role::One;
        }
    }
}
