//! A reusable solver against elimination, on sequences of unlike right-hand sides and diagonals.

use super::{Quantity, Resolvent};
use crate::machine::{Buffer, threads};
use crate::numbers::{Positive, Wide, random};
use crate::progress::{Method, Monitor};
use crate::{Chain, Kind, Options};

const SIDE: usize = 30;
const STATES: usize = SIDE * SIDE;

/// A grid with this `drift` along its rows, whose halves are joined at the rate `wall`.
fn grid(drift: f64, wall: f64) -> Chain {
    let along = (1..STATES).filter(|i| i % SIDE > 0).flat_map(|i| [(i - 1, i, drift), (i, i - 1, 1.0)]);
    let rate = |i: usize| if i / SIDE == SIDE / 2 { wall } else { 1.0 };
    let across = (SIDE..STATES).flat_map(|i| [(i - SIDE, i, rate(i)), (i, i - SIDE, rate(i))]);
    let (from, (to, rates)): (Vec<_>, (Vec<_>, Vec<_>)) = along.chain(across).map(|(i, j, q)| (i, (j, q))).unzip();
    Chain::from_triplets(STATES, &from, &to, &rates, 0, Kind::Rates).unwrap()
}

/// The second has zeros, the next two lie in opposite corners, and the fifth spans more than the range of a double.
fn right_hand_side(number: usize) -> Buffer<Wide> {
    threads::tabulate(STATES, |i| match number {
        1 => Wide::of((random::uniform(1, i) - 0.5).max(0.0)),
        2 => Wide::ONE.kept_if(i == 1),
        3 => Wide::of(1e50).kept_if(i == STATES - 1),
        4 => Wide::scaled(1.0, -2.0 * i as f64),
        _ => Wide::of(0.5 + random::uniform(number as u64, i)),
    })
}

fn check(chain: &Chain, method: Method, diagonals: &[&dyn Fn(usize) -> f64]) {
    let [iterative, exact] = [method, Method::Elimination].map(|method| Options { method, ..Options::new() });
    let new = || Resolvent::new(&chain.outgoing, |_| true);
    let mut reused = new().reusable(1);
    for diagonal in diagonals {
        let diagonal = || Buffer::collect((0..STATES).map(diagonal));
        reused.set_diagonal(diagonal());
        for (number, quantity) in (0..7).flat_map(|at| [(at, Quantity::Reward), (at, Quantity::Occupation)]) {
            let solve = |resolvent: &mut Resolvent, options: &Options| {
                resolvent.solve(quantity, right_hand_side(number), options, &Monitor::silent()).unwrap()
            };
            let found = solve(&mut reused, &iterative);
            let truth = solve(&mut new().with_diagonal(diagonal()), &exact).value;
            let error = |i: usize| ((found.value[i] / truth[i]).double() - 1.0).abs();
            let error = (0..STATES).map(error).fold(found.report.error, threads::worst);
            assert!(error <= iterative.tolerance, "right-hand side {number} is off by {error:e}");
        }
    }
}

#[test]
fn kept_levels_serve_any_right_hand_side_and_diagonal() {
    for chain in [grid(1.0, 1.0), grid(1.0, 1e-12), grid(5.0, 1.0)] {
        check(&chain, Method::Multilevel, &[&|_| 30.0, &|_| 1e-7, &|_| 2e-7, &|i| f64::from(i == 0)]);
    }
}

#[test]
fn sweeps_without_a_probe_vector_reach_the_tolerance() {
    for chain in [grid(1.0, 1.0), grid(1.0, 1e-12), grid(5.0, 1.0)] {
        check(&chain, Method::GaussSeidel, &[&|_| 1.0, &|_| 0.01]);
    }
}
