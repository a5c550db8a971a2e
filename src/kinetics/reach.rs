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
    let mut reached = memory::collect((0..graph.rows()).map(&seeds));
    let mut queue = memory::with_capacity(graph.rows());
    queue.extend((0..graph.rows() as u32).filter(|&i| reached[i as usize]));
    let mut done = 0;
    while let Some(&i) = queue.get(done) {
        done += 1;
        for &j in graph.neighbours(i as usize) {
            if !reached[j as usize] && open(j as usize) {
                reached[j as usize] = true;
                queue.push(j);
            }
        }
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
