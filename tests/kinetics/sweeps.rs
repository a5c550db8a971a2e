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

/// Small steps keep the coarse levels, until they add up or a common factor changes the scale.
#[test]
fn kept_levels_give_the_closed_form_at_every_step() {
    let (rows, columns, method) = (60, 45, options("multilevel"));
    let grid =
        |up: f64, scale: f64| product(&birth_death(rows, up * scale, scale), &birth_death(columns, scale, scale));
    let mut hierarchy = Hierarchy::new(&grid(1.0, 1.0), &method).unwrap();
    let mut modes = hierarchy.solve(1).unwrap();
    for step in 1..30 {
        let (up, scale) = (1.0 + 3e-4 * f64::from(step), 1.02f64.powi(step) * 1e3f64.powi(step / 10));
        hierarchy = hierarchy.update(&grid(up, scale), Some(&modes).filter(|_| step % 3 > 0), &method).unwrap();
        modes = hierarchy.solve(1).unwrap();
        assert_close(&[modes.rates()[0].re], &[birth_death_rate(rows, up * scale, scale, 1)], TOLERANCE);
    }
}

/// Across a barrier, coarse levels that weighed the residual by another π than their own would swamp the slow mode.
#[test]
fn kept_levels_still_precondition_a_metastable_chain() {
    let (chain, method, mut random) =
        (gallery::chain("stirred_wells", 16384).unwrap(), options("multilevel"), Random(1));
    let changed = rates_of(16384, jumps_of(&chain).map(|(i, j, q)| (i, j, q * (1.0 + 0.005 * random.uniform()))));
    let first = Hierarchy::new(&chain, &method).unwrap();
    let warm = first.update(&changed, Some(&first.solve(1).unwrap()), &method).unwrap().solve(1).unwrap();
    let cold = Hierarchy::new(&changed, &method).unwrap().solve(1).unwrap();
    assert_close(&[warm.rates()[0].re], &[cold.rates()[0].re], 2.0 * TOLERANCE);
    assert!(warm.report().iterations() < cold.report().iterations());
}

#[test]
fn another_pattern_gives_the_answers_of_a_fresh_setup() {
    let (chain, n) = (gallery::chain("tandem_queue", 2500).unwrap(), 2500);
    let moved = rates_of(
        n,
        jumps_of(&chain).map(|(i, j, q)| if i % 97 == 5 && j == i + 1 { (i, j + 1, q) } else { (i, j, q) }),
    );
    let tangled = rates_of(n, jumps_of(&chain).chain(Random(2).ring(0..n, 300, 0..n)));
    let with_transients = rates_of(n, jumps_of(&chain).filter(|&(i, j, _)| j < n - 50 || i >= n - 50));
    for method in ["auto", "elimination", "multilevel", "gauss-seidel"] {
        let first = Hierarchy::new(&chain, &options(method)).unwrap();
        let modes = first.solve(1).unwrap();
        for next in [&moved, &tangled, &with_transients] {
            let updated = first.update(next, Some(&modes), first.options()).unwrap();
            assert_close(&updated.stationary().unwrap(), &setup(next).stationary().unwrap(), 2.0 * TOLERANCE);
            let back = updated.update(&chain, None, first.options()).unwrap();
            assert_close(&back.stationary().unwrap(), &first.stationary().unwrap(), 2.0 * TOLERANCE);
        }
        let warm = first.update(&moved, Some(&modes), first.options()).unwrap().solve(1).unwrap();
        assert_close(&[warm.rates()[0].re], &[setup(&moved).solve(1).unwrap().rates()[0].re], 2.0 * TOLERANCE);
    }
}

#[test]
fn other_states_are_refused() {
    let (first, options) = (setup(&birth_death(3, 1.0, 2.0)), Options::new());
    let refused =
        |chain: Chain, words| assert_refused(first.update(&chain, None, &options), Status::InvalidArgument, words);
    refused(birth_death(4, 1.0, 2.0), "has 4 states, but the previous one had 3");
    let modes = setup(&birth_death(5, 1.0, 2.0)).solve(1).unwrap();
    assert_refused(
        first.update(&birth_death(3, 1.0, 3.0), Some(&modes), &options),
        Status::InvalidArgument,
        "5 states",
    );
}

#[test]
fn an_update_by_elimination_serves_pi_and_the_modes_with_one_factor() {
    let (chain, options) = (gallery::chain("tandem_queue", 4096).unwrap(), options("elimination"));
    let changed = rates_of(4096, jumps_of(&chain).map(|(i, j, q)| (i, j, if j > i { 1.01 * q } else { q })));
    let first = Hierarchy::new(&chain, &options).unwrap();
    let updated = first.update(&changed, Some(&first.solve(3).unwrap()), &options).unwrap();
    let fresh = Hierarchy::new(&changed, &options).unwrap();
    assert_close(&updated.stationary().unwrap(), &fresh.stationary().unwrap(), 1e-12);
    // The first solve takes the factor that gave π, and the second makes its own.
    let [kept, again, cold] =
        [&updated, &updated, &fresh].map(|hierarchy| hierarchy.solve(3).unwrap().rates().to_vec());
    assert_eq!(kept, again);
    assert!(kept.iter().zip(cold).all(|(a, b)| (a / b - 1.0).norm() < 2.0 * TOLERANCE));
}
