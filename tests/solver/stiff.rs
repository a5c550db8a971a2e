//! Rates and probabilities over many orders of magnitude, and clustered rates.

use slowmode::Status;

use super::*;

fn flip(up: f64, down: f64) -> Chain {
    birth_death(2, up, down)
}

/// Adds a current round every cell of a grid with `columns`, which leaves π as it is and breaks detailed balance.
fn stirred(grid: &Chain, columns: usize, log_pi: impl Fn(usize) -> f64, strength: f64) -> Chain {
    let cells = (0..grid.states() - columns)
        .filter(|i| (i + 1) % columns != 0)
        .map(|i| [i, i + 1, i + columns + 1, i + columns]);
    let currents = cells.flat_map(|cell| {
        let least = cell.map(&log_pi).into_iter().fold(f64::MAX, f64::min);
        [0, 1, 2, 3].map(|at| (cell[at], cell[(at + 1) % 4], strength * (least - log_pi(cell[at])).exp()))
    });
    rates_of(grid.states(), jumps_of(grid).chain(currents))
}

#[test]
fn rates_that_span_200_orders_each_keep_their_digits() {
    let scales = [1e-200, 1e-150, 1e-100, 1e-50, 1e-20, 1.0];
    let chain = shuffled(
        &scales[1..]
            .iter()
            .fold(flip(scales[0], 2.0 * scales[0]), |chain, &scale| product(&chain, &flip(scale, 2.0 * scale))),
    );
    let expected =
        slowest(real((1..64).map(|set: usize| (0..6).map(|bit| (set >> bit & 1) as f64 * 3.0 * scales[bit]).sum())));
    assert_rates(&Hierarchy::new(&chain, &options("auto")).unwrap().solve(20).unwrap(), &expected);
}

#[test]
fn a_scale_of_1e150_either_way_changes_nothing() {
    for (scale, method) in [1e-150, 1e150].into_iter().flat_map(|scale| METHODS.map(|method| (scale, method))) {
        let chain = product(&ring(30, 1.2 * scale, scale), &birth_death(40, 0.9 * scale, scale));
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        assert_log_pi(&hierarchy, |i| (i % 40) as f64 * 0.9f64.ln());
        let line =
            real((0..40).map(|mode| if mode == 0 { 0.0 } else { birth_death_rate(40, 0.9 * scale, scale, mode) }));
        assert_rates(&hierarchy.solve(3).unwrap(), &product_rates(&ring_rates(30, 1.2 * scale, scale), &line));
    }
}

#[test]
fn pi_beyond_the_range_of_a_double_without_detailed_balance() {
    let (rows, columns, fall) = (150, 20, 1e-3f64);
    let log_pi = |i: usize| (i / columns) as f64 * fall.ln();
    let chain = stirred(&product(&birth_death(rows, fall, 1.0), &birth_death(columns, 1.0, 1.0)), columns, log_pi, 0.5);
    for method in METHODS {
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        assert!(!hierarchy.is_reversible() && hierarchy.stationary().unwrap()[rows * columns - 1] == 0.0);
        assert_log_pi(&hierarchy, log_pi);
    }
}

/// Rounding can bring cycles that subtract to rest with the wrong weights on the two sides of a barrier.
#[test]
fn a_barrier_of_any_height_and_a_cut_at_any_iteration_leave_no_wrong_pi() {
    let (rows, columns) = (70, 60);
    for height in [0.0, 8.0, 14.0, 18.0, 22.0, 26.0, 30.0, 40.0] {
        let along = |row: usize| -height * (-((row as f64 - 30.0) / 6.0).powi(2)).exp() - 0.03 * row as f64;
        let hop = |from: usize, to: usize| (from, to, ((along(to) - along(from)) / 2.0).exp());
        let line = rates_of(rows, (1..rows).flat_map(|row| [hop(row - 1, row), hop(row, row - 1)]));
        let log_pi = |i: usize| along(i / columns);
        let chain = stirred(&product(&line, &birth_death(columns, 1.0, 1.0)), columns, log_pi, 0.7);
        let mut options = options("multilevel");
        options.set_int("coarsest_states", 40).unwrap();
        assert_log_pi(&Hierarchy::new(&chain, &options).unwrap(), log_pi);
        for most in 12..26 {
            let hierarchy = Hierarchy::best_effort(&chain, options.set_int("max_iterations", most).unwrap()).unwrap();
            assert!(hierarchy.report().iterations() <= most as usize);
            if hierarchy.report().converged() {
                assert_log_pi(&hierarchy, log_pi);
            }
        }
    }
}

#[test]
fn a_mode_that_lives_where_pi_is_tiny_is_found() {
    let grid = product(&birth_death(50, 1.0, 1.0), &birth_death(40, 1.0, 1.0));
    let (n, escape) = (grid.states(), 0.5 * birth_death_rate(50, 1.0, 1.0, 1));
    for (entry, method) in [1e-20, 1e-200].into_iter().flat_map(|entry| METHODS.map(|method| (entry, method))) {
        let chain = rates_of(n + 1, jumps_of(&grid).chain([(7, n, entry), (n, 7, escape)]));
        let modes = Hierarchy::new(&chain, &options(method)).unwrap().solve(2).unwrap();
        assert_rates(&modes, &real([escape, 2.0 * escape]));
    }
}

#[test]
fn observables_are_right_at_rare_states_too() {
    // The slow flip is independent of the steep side, so its observable is ±1 everywhere.
    let steep = product(&birth_death(60, 0.1, 1.0), &birth_death(8, 1.0, 1.0));
    let chain = product(&flip(1e-6, 1e-6), &steep);
    for method in METHODS {
        let f =
            Hierarchy::new(&chain, &options(method)).unwrap().solve(1).unwrap().vector(0, Form::Observable).unwrap();
        let error = f
            .iter()
            .enumerate()
            .map(|(i, f)| (f - if i < steep.states() { 1.0 } else { -1.0 }).norm())
            .fold(0.0, f64::max);
        assert!(error < 1e-3, "{method}: off by {error}");
    }
}

/// A stiff network with eleven dimensions, of which the slowest flips at `slow`.
fn stiff_cube(slow: f64) -> (Chain, Options) {
    let chain = (1..12)
        .fold(flip(slow, 3.0 * slow), |chain, at| product(&chain, &flip(0.2f64.powi(at % 6), 0.3f64.powi(at % 5))));
    let mut options = options("auto");
    options.set_real("elimination_memory", 1e6).unwrap();
    (chain, options)
}

#[test]
fn a_stiff_network_too_large_for_elimination_goes_by_cycles() {
    let (chain, options) = stiff_cube(1e-18);
    let modes = Hierarchy::new(&chain, &options).unwrap().solve(1).unwrap();
    assert_eq!(modes.report().method.name(), "multilevel");
    assert_rates(&modes, &real([4e-18]));
}

#[test]
fn a_rate_out_of_reach_of_cycles_comes_from_committors() {
    let (chain, mut options) = stiff_cube(1e-60);
    let hierarchy = Hierarchy::new(&chain, &options).unwrap();
    assert_rates(&hierarchy.solve(1).unwrap(), &real([4e-60]));
    let refusal = hierarchy.solve_with(1, options.set_string("method", "elimination").unwrap()).unwrap_err();
    assert!(refusal.status() == Status::OutOfMemory && refusal.message().contains("elimination_memory"));
}

#[test]
fn wells_are_weighed_right_although_sweeps_settle_at_once() {
    let fast = (0..6).fold(ring(3, 1.0, 0.0), |chain, _| product(&chain, &ring(3, 1.0, 0.0)));
    let chain = product(&flip(1e-14, 4e-14), &fast);
    let hierarchy = Hierarchy::new(&chain, &options("multilevel")).unwrap();
    assert_log_pi(&hierarchy, |i| if i < fast.states() { 4f64.ln() } else { 0.0 });
    assert_rates(&hierarchy.solve(1).unwrap(), &real([5e-14]));
}

#[test]
fn a_chain_that_is_reversible_to_six_digits_is_solved_as_it_stands() {
    // A bias of 1e-6 on one of two rails moves the far end of π by a thousand times as much.
    let (n, bias) = (2000, 1e-6);
    let ladder = product(&birth_death(n, 1.0, 1.0), &flip(1.0, 1.0));
    let chain =
        rates_of(2 * n, jumps_of(&ladder).map(|(i, j, q)| (i, j, if j == i + 2 && i % 2 == 0 { q + bias } else { q })));
    let exact = Hierarchy::new(&chain, &options("elimination")).unwrap().log_stationary().unwrap();
    assert!(((exact[2 * n - 2] - exact[0]) / (0.5 * bias * n as f64) - 1.0).abs() < 0.01);
    let hierarchy = Hierarchy::new(&chain, &options("multilevel")).unwrap();
    assert!(!hierarchy.is_reversible());
    assert_log_pi(&hierarchy, |i| exact[i]);
}

#[test]
fn clustered_rates_are_pulled_apart() {
    let n = 30_000;
    let hierarchy = Hierarchy::new(&birth_death(n, 0.96, 1.0), &options("auto")).unwrap();
    assert_log_pi(&hierarchy, |i| i as f64 * 0.96f64.ln());
    for k in [1, 4] {
        assert_rates(&hierarchy.solve(k).unwrap(), &real((1..=k).map(|mode| birth_death_rate(n, 0.96, 1.0, mode))));
    }
}

#[test]
fn a_cluster_behind_a_slow_mode() {
    let n = 5000;
    let hierarchy = Hierarchy::new(&product(&birth_death(n, 0.8, 1.0), &flip(1e-4, 1e-4)), &options("auto")).unwrap();
    let cluster = (1..4).map(|mode| birth_death_rate(n, 0.8, 1.0, mode));
    assert_rates(&hierarchy.solve(4).unwrap(), &real([2e-4].into_iter().chain(cluster)));
}
