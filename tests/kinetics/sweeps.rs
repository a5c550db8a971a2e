//! Updates give the answers of a fresh setup, sooner.

use slowmode::gallery;

use super::*;

#[test]
fn an_update_agrees_with_a_fresh_start_in_fewer_iterations() {
    for name in ["tandem_queue", "four_wells"] {
        let (chain, options) = (gallery::chain(name, 4096).unwrap(), options("multilevel"));
        let changed = rates_of(4096, jumps_of(&chain).map(|(i, j, q)| (i, j, if j == i + 1 { 1.0001 * q } else { q })));
        let first = Hierarchy::new(&chain, &options).unwrap();
        let updated = first.update(&changed, Some(&first.solve(3).unwrap()), &options).unwrap();
        let fresh = Hierarchy::new(&changed, &options).unwrap();
        assert_close(&updated.stationary().unwrap(), &fresh.stationary().unwrap(), 2.0 * TOLERANCE);
        assert!(updated.is_reversible() || updated.report().iterations() < fresh.report().iterations(), "{name}");

        let [warm, cold] = [&updated, &fresh].map(|hierarchy| hierarchy.solve_with(3, &options).unwrap());
        assert!(warm.rates().iter().zip(cold.rates()).all(|(a, b)| (a / b - 1.0).norm() < 2.0 * TOLERANCE), "{name}");
        assert!(warm.report().iterations() < cold.report().iterations(), "{name}");
    }
}

/// Each step is small enough to resume from, and together they raise a barrier across aggregates that once fitted.
#[test]
fn a_long_sweep_follows_a_barrier_that_grows() {
    let (start, method) = (gallery::chain("tandem_queue", 1600).unwrap(), options("multilevel"));
    let chain = |step: i32| {
        let factor = |i: usize, j: usize| if (i % 40 < 17) == (j % 40 < 17) { 1.0 } else { 0.75f64.powi(step) };
        rates_of(1600, jumps_of(&start).map(|(i, j, q)| (i, j, factor(i, j) * q)))
    };
    let mut hierarchy = Hierarchy::new(&chain(0), &method).unwrap();
    let mut modes = hierarchy.solve(1).unwrap();
    for step in 1..70 {
        hierarchy = hierarchy.update(&chain(step), Some(&modes), &method).unwrap();
        modes = hierarchy.solve(1).unwrap();
        let exact = Hierarchy::new(&chain(step), &options("elimination")).unwrap();
        assert_close(&hierarchy.stationary().unwrap(), &exact.stationary().unwrap(), TOLERANCE);
        assert!((modes.rates()[0] / exact.solve(1).unwrap().rates()[0] - 1.0).norm() < TOLERANCE, "step {step}");
    }
}

#[test]
fn another_pattern_is_refused() {
    let (first, options) = (setup(&birth_death(3, 1.0, 2.0)), Options::new());
    let refused =
        |chain: Chain, words| assert_refused(first.update(&chain, None, &options), Status::InvalidArgument, words);
    refused(birth_death(4, 1.0, 2.0), "has 4 states, but the previous one had 3");
    refused(birth_death(3, 0.0, 2.0), "from state 0 to state 1 is missing");
    refused(rates_of(3, jumps_of(&birth_death(3, 1.0, 2.0)).chain([(2, 0, 1.0)])), "from state 2 to state 0 is new");
    let modes = setup(&birth_death(5, 1.0, 2.0)).solve(1).unwrap();
    assert_refused(
        first.update(&birth_death(3, 1.0, 3.0), Some(&modes), &options),
        Status::InvalidArgument,
        "5 states",
    );
}
