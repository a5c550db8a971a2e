//! Input that rounding has touched: slightly negative entries, and reversible chains in single precision.

use slowmode::Direction::{Incoming, Outgoing};
use slowmode::Status;

use super::*;

#[test]
fn negative_entries_of_the_size_of_rounding_are_zero() {
    for kind in [Kind::Probabilities, Kind::Rates, Kind::Weights] {
        let matrix = |noise: f64| [noise, 1.0, noise, 0.5, 0.0, 0.5, noise, 1.0, 0.0];
        let transposed = |m: [f64; 9]| [0, 3, 6, 1, 4, 7, 2, 5, 8].map(|at| m[at]);
        for (values, direction) in [(matrix(-1e-17), Outgoing), (transposed(matrix(-1e-15)), Incoming)] {
            let chain = Chain::from_dense(3, &values, 3, 0, direction, kind).unwrap();
            assert_eq!(jumps_of(&chain).collect::<Vec<_>>(), [(0, 1, 1.0), (1, 0, 0.5), (1, 2, 0.5), (2, 1, 1.0)]);
        }
        let error = Chain::from_dense(3, &matrix(-1e-13), 3, 0, Outgoing, kind).unwrap_err();
        assert!(error.message().contains("from state 0 to state 2 is negative (-1e-13)"), "{error}");
    }
    let staying = |stay: f64| Chain::from_dense(2, &[stay, 1.0, 1.0, 0.0], 2, 0, Outgoing, Kind::Probabilities);
    assert!(staying(-1e-10).is_ok() && staying(-1e-8).unwrap_err().message().contains("-1e-8"));
}

#[test]
fn probabilities_given_as_rates_get_a_note() {
    let notes = |values: [f64; 4]| {
        let chain = Chain::from_dense(2, &values, 2, 0, Outgoing, Kind::Rates).unwrap();
        Hierarchy::new(&chain, &Options::new()).unwrap().notes().unwrap()
    };
    assert!(notes([0.9, 0.1, 0.3, 0.7])[0].contains("probabilities"));
    assert!(notes([0.9, 0.1, 0.3, 0.9]).is_empty() && notes([0.0, 1.0, 1.0, 0.0]).is_empty());
}

/// A reversible walk on a square grid, with its rates rounded, and one transient state after it.
fn rounded_grid(side: usize, round: impl Fn(f64) -> f64) -> Chain {
    let edges = (0..side * side).flat_map(|i| [(i, i + 1), (i, i + side)]);
    let edges = edges.filter(|&(i, j)| j < side * side && (j == i + side || j % side > 0));
    let jumps =
        edges.flat_map(|(i, j)| [(i, j), (j, i)].map(|(a, b)| (a, b, round((1.0 + noise(i + j)) / (1.0 + noise(a))))));
    rates_of(side * side + 1, jumps.chain([(side * side, 0, 1.0)]))
}

#[test]
fn single_precision_is_solved_as_it_stands_or_made_reversible() {
    let (side, mut mending) = (300, Options::new());
    mending.set_int("symmetrise", 1).unwrap();
    let chain = shuffled(&rounded_grid(side, |q| f64::from(q as f32)));
    let (plain, mended) = (Hierarchy::new(&chain, &Options::new()).unwrap(), Hierarchy::new(&chain, &mending).unwrap());
    assert!(!plain.is_reversible() && plain.notes().unwrap()[0].contains("symmetrise=1"));
    assert!(mended.is_reversible() && mended.notes().unwrap().is_empty());
    assert!(plain.symmetrise_change() == 0.0 && (1e-8..3e-7).contains(&mended.symmetrise_change()));

    let (before, after) = (plain.stationary().unwrap(), mended.stationary().unwrap());
    let total: f64 = (0..side * side).map(|i| 1.0 + noise(i)).sum();
    for (i, at) in (0..side * side).map(|i| (i, i * 7919 % chain.states())) {
        assert!(
            (after[at] / before[at] - 1.0).abs() < 1e-12 && (after[at] * total / (1.0 + noise(i)) - 1.0).abs() < 1e-6
        );
    }
    assert!(mended.update(&chain, None, &mending).unwrap().is_reversible());
}

#[test]
fn only_a_chain_that_is_reversible_to_six_digits_is_symmetrised() {
    let mut mending = Options::new();
    mending.set_int("symmetrise", 1).unwrap();
    let digits = |count: usize| rounded_grid(20, |q| format!("{q:.0$e}", count - 1).parse().unwrap());
    assert!(Hierarchy::new(&digits(6), &mending).unwrap().is_reversible());
    for chain in [digits(4), ring(50, 1.0, 1.001), ring(50, 1.0, 0.0)] {
        assert_eq!(Hierarchy::new(&chain, &mending).unwrap_err().status(), Status::InvalidArgument);
        assert!(Hierarchy::new(&chain, &Options::new()).unwrap().notes().unwrap().is_empty());
    }
    // The modes are those of the mended chain, whose two rates have their mean.
    let modes = Hierarchy::new(&ring(2000, 1.0 + 1e-6, 1.0 - 1e-6), &mending).unwrap().solve(1).unwrap();
    assert_rates(&modes, &ring_rates(2000, 1.0, 1.0)[1..]);
}
