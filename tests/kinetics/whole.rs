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
