//! The sweeps: right where they converge, and never converged while the weights of two wells are open.

use slowmode::{Method, gallery};

use super::*;

fn swept(chain: &Chain) -> Hierarchy {
    Hierarchy::best_effort(chain, &options("gauss-seidel")).unwrap()
}

/// Triangles among random `states`, and one ring through them all, which mix within a few steps.
fn well(states: std::ops::Range<usize>) -> impl Iterator<Item = (Vec<usize>, f64)> {
    let (first, count) = (states.start, states.len());
    let pick = move |seed: usize| first + (noise(seed) * count as f64) as usize;
    let triangles =
        (4 * first..4 * states.end).map(move |at| (vec![pick(3 * at), pick(3 * at + 1), pick(3 * at + 2)], 1.0));
    triangles.chain([(states.collect(), 1.0)])
}

#[test]
fn a_chain_that_mixes_fast_takes_few_iterations() {
    let (n, log_pi) = (20_000, |i: usize| noise(i + 1_000_000));
    let hierarchy = Hierarchy::new(&from_loops(n, log_pi, well(0..n)), &Options::new()).unwrap();
    assert_log_pi(&hierarchy, log_pi);
    assert_eq!(hierarchy.report().method, Method::GaussSeidel);
    assert!(hierarchy.report().iterations() < 12, "{:?}", hierarchy.report());
}

/// The walk that seeds the sweeps ends in the first well, which leaks into both others long before those feel each other.
#[test]
fn wells_that_look_converged_are_not_called_so() {
    for (size, rarity, by_state) in [(40, 1e-30, false), (600, 1e-14, false), (600, 1e-14, true), (3000, 1e-100, true)]
    {
        let (n, gate) = (3 * size + 1, 3 * size);
        let log_pi = |i: usize| match i / size {
            0 => f64::ln(rarity),
            3 if by_state => f64::ln(rarity),
            well => noise(i) + well as f64,
        };
        let wells = (0..3).flat_map(|at| well(at * size..(at + 1) * size));
        let leaks = (0..size).map(|i| (vec![i, size + i + size * (i % 2)], 0.3));
        let link = (vec![size + 1, gate, 2 * size + 1], if by_state { 1.0 } else { rarity });
        let tie = (vec![gate, size + 2], 1.0);
        let chain = from_loops(n, log_pi, wells.chain(leaks).chain([link, tie]));
        assert!(!swept(&chain).report().converged(), "{size} states a well, joined by {rarity:e}");
        assert_log_pi(&Hierarchy::new(&chain, &Options::new()).unwrap(), log_pi);

        // A start that is right within each well changes no entry at all.
        let mut started = options("gauss-seidel");
        started
            .start_stationary((0..n).map(|i| log_pi(i).exp() * if i / size == 2 { 1.001 } else { 1.0 }).collect())
            .unwrap();
        let report = Hierarchy::best_effort(&chain, &started).unwrap().report().clone();
        assert!(!report.converged(), "{:?}", report.attempts);
    }
}

#[test]
fn wells_that_do_mix_get_their_weights() {
    let (size, log_pi) = (500, |i: usize| noise(i) + (i / 500) as f64);
    let links = (0..10).map(|i| (vec![i, size + i], 0.3));
    let hierarchy = swept(&from_loops(2 * size, log_pi, well(0..size).chain(well(size..2 * size)).chain(links)));
    assert!(hierarchy.report().converged(), "{:?}", hierarchy.report().attempts);
    assert_log_pi(&hierarchy, log_pi);
}

#[test]
fn tails_beyond_a_double_are_filled_in_from_either_end() {
    // Steps up are rare, and each pair of them is undone by one step down.
    let (n, slope) = (300, -20.0f64);
    for flip in [false, true] {
        let at = |i: usize| if flip { n - 1 - i } else { i };
        let pairs = (1..n).flat_map(|i| [(i - 1, i, slope.exp()), (i, i - 1, 1.0)]);
        let triples =
            (2..n).flat_map(|i| [(i - 2, i - 1, (2.0 * slope).exp()), (i - 1, i, slope.exp()), (i, i - 2, 1.0)]);
        let hierarchy = swept(&rates_of(n, pairs.chain(triples).map(|(i, j, q)| (at(i), at(j), q))));
        assert!(hierarchy.report().converged() && hierarchy.report().method == Method::GaussSeidel);
        assert_log_pi(&hierarchy, |i| slope * at(i) as f64);
    }
}

#[test]
fn a_hub_and_a_ring_against_the_order_converge() {
    let (n, log_pi) = (5000, |i: usize| if i == 0 { 8.0 } else { noise(i) });
    let spokes = (2..n).map(|i| (vec![0, i, i - 1], 1.0));
    assert_log_pi(&swept(&from_loops(n, log_pi, spokes)), log_pi);
    let ring = swept(&rates_of(60, (0..60).map(|i| ((i * 7 + 7) % 60, i * 7 % 60, 1.0 + (i * 7 + 7) as f64 % 60.0))));
    assert!(ring.report().converged());
    assert_log_pi(&ring, |i| -(1.0 + i as f64).ln());
}

#[test]
fn only_a_bound_of_the_callers_cuts_short_sweeps_that_are_gaining() {
    let (side, chain) = (240, gallery::chain("drifting_queues", 240 * 240).unwrap());
    let hierarchy = swept(&chain);
    assert!(
        hierarchy.report().converged() && hierarchy.report().iterations() > 300,
        "{:?}",
        hierarchy.report().attempts
    );
    assert_log_pi(&hierarchy, |i| -((i / side) as f64) * 1.5f64.ln() - (i % side) as f64 * 1.25f64.ln());
    let cut = Hierarchy::best_effort(&chain, options("gauss-seidel").set_int("max_iterations", 20).unwrap()).unwrap();
    assert!(!cut.report().converged() && cut.report().iterations() == 20);
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let chain = from_loops(100_000, noise, well(0..100_000));
    let [one, three] = [1, 3].map(|threads| {
        Hierarchy::new(&chain, options("gauss-seidel").set_int("threads", threads).unwrap())
            .unwrap()
            .stationary()
            .unwrap()
    });
    assert!(one == three);
}
