//! π, modes and metastable sets under the option `reducible=whole`, against closed forms.

use std::f64::consts::PI;

use slowmode::Form;

use super::*;

fn whole(chain: &Chain) -> Hierarchy {
    Hierarchy::new(
        chain,
        options("auto").set_string("reducible", "whole").unwrap().set_string("vectors", "both").unwrap(),
    )
    .unwrap()
}

fn real_rates(hierarchy: &Hierarchy, k: usize) -> Vec<f64> {
    hierarchy.solve(k).unwrap().rates().iter().map(|rate| rate.re).collect()
}

/// A fair game on `n` states, whose ends absorb.
fn game(n: usize) -> Chain {
    rates_of(n, jumps_of(&birth_death(n, 1.0, 1.0)).filter(|jump| jump.0 % (n - 1) != 0))
}

#[test]
fn the_refusals_name_the_option() {
    assert_refused(Hierarchy::new(&game(5), &Options::new()), Status::Reducible, "reducible=whole");
    let one_end = setup(&rates_of(2, [(0, 1, 1.0)]));
    assert_refused(one_end.solve(1), Status::Reducible, "reducible=whole");
    assert_refused(one_end.metastable_sets(2), Status::Reducible, "reducible=whole");
    assert_refused(whole(&game(5)).solve(4), Status::InvalidArgument, "and 2 closed classes has only 3 modes");
    assert_refused(whole(&game(5)).passage_times(&set(5, |i| i == 0)), Status::Reducible, "from state 4");
    assert_refused(
        whole(&game(5)).backward_committor(&set(5, |i| i == 0), &set(5, |i| i == 4)),
        Status::Reducible,
        "2 closed",
    );
}

#[test]
fn a_fair_game_has_sines_for_modes() {
    for n in [9, 5001] {
        let (hierarchy, angle) = (whole(&game(n)), PI / (n - 1) as f64);
        assert_close(
            &hierarchy.stationary().unwrap(),
            &(0..n).map(|i| if i % (n - 1) == 0 { 0.5 } else { 0.0 }).collect::<Vec<_>>(),
            TOLERANCE,
        );
        assert_close(
            &real_rates(&hierarchy, 3),
            &[1, 2, 3].map(|mode| birth_death_rate(n - 1, 1.0, 1.0, mode)),
            TOLERANCE,
        );
        let modes = hierarchy.solve(1).unwrap();
        let [x, f] = [Form::Density, Form::Observable]
            .map(|form| modes.vector(0, form).unwrap().iter().map(|z| z.re).collect::<Vec<_>>());
        let sine: Vec<_> = (0..n).map(|i| (angle * i as f64).sin()).collect();
        assert_near(&f, &sine.iter().map(|s| s * (2.0 * n as f64 / (n - 1) as f64).sqrt()).collect::<Vec<_>>(), 2e-6);
        let end = -sine.iter().sum::<f64>() / 2.0;
        let density: Vec<_> = (0..n).map(|i| x[0] * if i % (n - 1) == 0 { 1.0 } else { sine[i] / end }).collect();
        assert_near(&x, &density, 1e-6 * x[0].abs());
        assert_close(&[n as f64 * x.iter().map(|x| x * x).sum::<f64>()], &[1.0], 1e-12);
        let times = hierarchy.passage_times(&set(n, |i| i % (n - 1) == 0)).unwrap();
        assert_close(&times, &(0..n).map(|i| (i * (n - 1 - i)) as f64 / 2.0).collect::<Vec<_>>(), TOLERANCE);
    }
}

#[test]
fn an_unfair_game_has_sines_times_a_power() {
    for n in [102, 3002] {
        let game = rates_of(n, jumps_of(&birth_death(n, 0.5, 1.0)).filter(|jump| jump.0 % (n - 1) != 0));
        let hierarchy = whole(&game);
        assert_close(
            &real_rates(&hierarchy, 3),
            &[1, 2, 3].map(|mode| birth_death_rate(n - 1, 0.5, 1.0, mode)),
            TOLERANCE,
        );
        let f = hierarchy.solve(2).unwrap().vector(1, Form::Observable).unwrap();
        let shape = |i: usize| 0.5f64.sqrt().powi((n - 1 - i) as i32) * (2.0 * PI * i as f64 / (n - 1) as f64).sin();
        let found: Vec<_> = f.iter().map(|entry| entry.re / f[n - 2].re).collect();
        assert_near(&found, &(0..n).map(|i| shape(i) / shape(n - 2)).collect::<Vec<_>>(), 1e-6);
    }
}

#[test]
fn pure_death_has_binomial_coefficients_for_modes() {
    let n = 100;
    let hierarchy = whole(&rates_of(n, (1..n).map(|i| (i, i - 1, i as f64))));
    assert_close(&real_rates(&hierarchy, 6), &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0], TOLERANCE);
    let modes = hierarchy.solve(3).unwrap();
    let [x, f] = [Form::Density, Form::Observable].map(|form| modes.vector(2, form).unwrap());
    assert_near(&[0, 1, 2, 4].map(|i| x[i].re / x[3].re), &[-1.0, 3.0, -3.0, 0.0], 1e-12);
    assert_close(&[4, 10, 99].map(|i| f[i].re / f[3].re), &[4.0, 120.0, 156_849.0], 1e-12);
}

#[test]
fn a_restart_only_shifts_the_rates_of_a_queue() {
    let (n, restart) = (3000, 1e-3);
    let hierarchy = whole(&birth_death(n, 0.9, 1.0).with_restart(restart, None).unwrap());
    assert_close(
        &real_rates(&hierarchy, 2),
        &[1, 2].map(|mode| restart + birth_death_rate(n, 0.9, 1.0, mode)),
        TOLERANCE,
    );
    let f = hierarchy.solve(1).unwrap().vector(0, Form::Observable).unwrap();
    let mean: f64 = hierarchy.stationary().unwrap().iter().zip(&f).map(|(p, f)| p * f.re).sum();
    assert!(mean.abs() < 1e-7);
}

#[test]
fn genetic_drift_loses_its_variety_at_one_over_the_population() {
    // Wright and Fisher's model. Some of its binomial probabilities are subnormal.
    let n = 200;
    let ln_factorials: Vec<f64> = (0..=n).map(|m| (1..=m).map(|i| (i as f64).ln()).sum()).collect();
    let binomial = |i: usize, j: usize| {
        let (p, ln_choices) = (i as f64 / n as f64, ln_factorials[n] - ln_factorials[j] - ln_factorials[n - j]);
        (ln_choices + j as f64 * p.ln() + (n - j) as f64 * (1.0 - p).ln()).exp()
    };
    let pairs = (1..n).flat_map(|i| (0..=n).filter(move |&j| j != i).map(move |j| (i, j)));
    let chain = rates_of(n + 1, pairs.map(|(i, j)| (i, j, binomial(i, j))));
    assert_close(&real_rates(&whole(&chain), 2), &[1.0 / n as f64, (3.0 - 2.0 / n as f64) / n as f64], TOLERANCE);
}

#[test]
fn a_rate_that_unconnected_classes_share_is_not_defective() {
    let hierarchy = whole(&rates_of(4, [(0, 3, 1.0), (1, 3, 1.0), (2, 0, 2.0), (2, 1, 3.0)]));
    assert_close(&real_rates(&hierarchy, 3), &[1.0, 1.0, 5.0], TOLERANCE);
}

#[test]
fn thousands_of_closed_classes_cost_no_modes() {
    // Each state of a line leaks into a pair of its own. One pair swaps slowly.
    let n = 2000;
    let pairs = (0..n).flat_map(|i| {
        let (a, rate) = (n + 2 * i, if i == 7 { 1e-3 } else { 5.0 });
        [(i, a, 0.25), (a, a + 1, rate), (a + 1, a, rate)]
    });
    let hierarchy = whole(&rates_of(3 * n, jumps_of(&birth_death(n, 1e4, 1e4)).chain(pairs)));
    assert_close(&real_rates(&hierarchy, 3), &[2e-3, 0.25, 0.25 + birth_death_rate(n, 1e4, 1e4, 1)], TOLERANCE);
    let x = hierarchy.solve(2).unwrap().vector(1, Form::Density).unwrap();
    // In a pair, x·(L − μ) is what flows in.
    assert_close(&[(x[n].re + x[n + 1].re) / x[0].re, x[n + 1].re / x[n].re], &[-1.0, 5.0 / 4.75], 1e-6);
}

#[test]
fn rates_of_very_different_sizes_are_all_right() {
    let hierarchy = whole(&rates_of(5, [(0, 1, 1e-40), (1, 2, 1e-12), (2, 3, 0.5), (2, 4, 0.5)]));
    assert_close(&real_rates(&hierarchy, 3), &[1e-40, 1e-12, 1.0], TOLERANCE);
}

#[test]
fn closed_classes_alone_keep_their_own_modes_and_weights() {
    let hierarchy = whole(&rates_of(5, [(0, 1, 1.0), (1, 0, 3.0), (2, 3, 1.0), (3, 2, 1.0)]));
    assert_close(&hierarchy.stationary().unwrap(), &[0.3, 0.1, 0.2, 0.2, 0.2], TOLERANCE);
    assert_close(&real_rates(&hierarchy, 2), &[2.0, 4.0], TOLERANCE);
    let f = hierarchy.solve(1).unwrap().vector(0, Form::Observable).unwrap();
    assert_near(&f.iter().map(|f| f.re * 0.4f64.sqrt()).collect::<Vec<_>>(), &[0.0, 0.0, 1.0, -1.0, 0.0], 1e-12);
    assert_eq!(hierarchy.metastable_sets(3).unwrap().labels()[4], 2);
}

#[test]
fn a_defective_rate_is_not_converged() {
    assert_refused(whole(&rates_of(3, [(0, 1, 1.0), (1, 2, 1.0)])).solve(2), Status::NotConverged, "defective");
}

#[test]
fn the_sets_are_the_closed_classes_and_then_the_slow_transient_ones() {
    let hierarchy = whole(&game(11));
    let sets = hierarchy.metastable_sets(hierarchy.suggested_sets(5).unwrap()).unwrap();
    let rising = &sets.memberships()[11 * sets.labels()[10] as usize..][..11];
    assert_near(rising, &(0..11).map(|i| i as f64 / 10.0).collect::<Vec<_>>(), 1e-9);
    assert_near(&[sets.weights(), sets.coarse_chain()].concat(), &[0.5, 0.5, 0.0, 0.0, 0.0, 0.0], 1e-9);

    // The pair 0, 1 is left slowly, for either end.
    let hierarchy = whole(&rates_of(4, [(0, 1, 1.0), (1, 0, 1.0), (0, 2, 2e-6), (1, 3, 6e-6)]));
    let sets = hierarchy.metastable_sets(3).unwrap();
    let to = |state: usize| sets.coarse_chain()[sets.labels()[state] as usize];
    assert_close(&[sets.weights()[0], to(2), to(3)], &[0.5, 1e-6, 3e-6], 1e-4);
    assert_refused(whole(&rates_of(3, [])).metastable_sets(2), Status::InvalidArgument, "3 closed classes");
}

/// The cycles have no factor, so the vectors on the two large classes come from a chain with a restart.
#[test]
fn vectors_reach_large_classes_without_a_factor() {
    const SIDE: usize = 150;
    let line = |first: usize, up: f64| (first + 1..first + SIDE).flat_map(move |i| [(i - 1, i, up), (i, i - 1, 1.0)]);
    let chain = rates_of(2 * SIDE, line(0, 1.1).chain(line(SIDE, 0.95)).chain([(SIDE - 1, SIDE + 7, 1e-6)]));
    let exact = whole(&chain).solve(4).unwrap();
    let mut by_cycles = options("multilevel");
    by_cycles.set_string("reducible", "whole").unwrap().set_string("vectors", "both").unwrap();
    let modes = Hierarchy::new(&chain, &by_cycles).unwrap().solve(4).unwrap();
    let of_closed_class = 1.95 - 2.0 * 0.95f64.sqrt() * (PI / SIDE as f64).cos();
    assert!((modes.rates()[1].re / of_closed_class - 1.0).abs() < 1e-8, "{modes:?}");
    for (mode, form) in (0..4).flat_map(|mode| [(mode, Form::Density), (mode, Form::Observable)]) {
        let [found, truth] = [&modes, &exact].map(|modes| modes.vector(mode, form).unwrap());
        let error: f64 = found.iter().zip(&truth).map(|(a, b)| (a - b).norm_sqr()).sum();
        assert!(error < 1e-12 * truth.iter().map(|entry| entry.norm_sqr()).sum::<f64>(), "{mode}");
    }
}
