//! The quasi-stationary distribution and its rate, against closed forms.

use std::f64::consts::PI;

use slowmode::{Absorption, QuasiStationary};

use super::*;

fn survivors(chain: &Chain) -> QuasiStationary {
    Absorption::new(chain, &Options::new()).unwrap().quasi_stationary().unwrap()
}

fn normalised(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let values: Vec<_> = values.collect();
    values.iter().map(|value| value / values.iter().sum::<f64>()).collect()
}

/// A birth–death chain on `n` states between two absorbing ones.
fn between_ends(n: usize, up: f64, down: f64) -> Chain {
    rates_of(n + 2, (1..=n).flat_map(|i| [(i, i + 1, up), (i, i - 1, down)]))
}

#[test]
fn a_birth_death_chain_has_its_closed_form() {
    for (n, up, down) in [(1, 1.0, 2.0), (50, 1.0, 1.0), (200, 1.0, 9.0), (3000, 1.0, 1.1), (4000, 2.0, 1.0)] {
        let (found, angle) = (survivors(&between_ends(n, up, down)), PI / (n + 1) as f64);
        assert_close(&[found.rate()], &[birth_death_rate(n + 1, up, down, 1)], TOLERANCE);
        let peak = if up > down { n as f64 } else { 0.0 };
        let truth = normalised((1..=n).map(|i| (up / down).powf((i as f64 - peak) / 2.0) * (angle * i as f64).sin()));
        let visible = |values: &[f64]| values.iter().map(|p| p.max(1e-290)).collect::<Vec<_>>();
        assert_close(&visible(&found.distribution()[1..=n]), &visible(&truth), TOLERANCE);
    }
}

#[test]
fn a_population_that_dies_out_is_geometric() {
    let (n, birth) = (400, 0.3);
    let jumps = (1..n).flat_map(|i| [(i, i - 1, i as f64), (i, (i + 1).min(n - 1), birth * i as f64)]);
    let found = survivors(&rates_of(n, jumps));
    assert_close(&[found.rate()], &[1.0 - birth], TOLERANCE);
    assert_close(
        &found.distribution()[1..300],
        &(0..299).map(|i| (1.0 - birth) * birth.powi(i)).collect::<Vec<_>>(),
        TOLERANCE,
    );
}

#[test]
fn a_rate_of_1e_150_is_the_inverse_of_the_time_to_extinction() {
    let chain = rates_of(152, jumps_of(&birth_death(152, 10.0, 1.0)).filter(|jump| jump.0 > 0));
    let times = Absorption::new(&chain, &Options::new()).unwrap().times().unwrap();
    assert!(times[151] > 1e149);
    assert_close(&[survivors(&chain).rate()], &[1.0 / times[151]], TOLERANCE);
}

#[test]
fn killing_at_one_rate_leaves_pi_even_between_deep_wells() {
    let found = survivors(&rates_of(3, [(0, 1, 1e-30), (1, 0, 3e-30), (0, 2, 1.0), (1, 2, 1.0)]));
    assert_close(&[found.distribution(), &[found.rate()]].concat(), &[0.75, 0.25, 0.0, 1.0], TOLERANCE);
}

#[test]
fn a_grid_has_the_product_of_two_chains_by_every_method() {
    let (side, line) = (40, between_ends(40, 1.0, 1.3));
    let is_inside = |i: usize| [i / (side + 2), i % (side + 2)].iter().all(|at| (1..=side).contains(at));
    let chain = rates_of((side + 2).pow(2), jumps_of(&product(&line, &line)).filter(|jump| is_inside(jump.0)));
    let one = survivors(&line);
    let truth: Vec<_> = one.distribution().iter().flat_map(|a| one.distribution().iter().map(move |b| a * b)).collect();
    for method in METHODS {
        let found = Absorption::new(&chain, &options(method)).unwrap().quasi_stationary().unwrap();
        assert_close(
            &[found.distribution(), &[found.rate()]].concat(),
            &[&truth[..], &[2.0 * one.rate()]].concat(),
            TOLERANCE,
        );
    }
}

#[test]
fn classes_with_equal_rates_share_by_their_inflow_unless_one_leads_to_the_other() {
    // States 1 and 2 are left at rate 1. State 0 feeds the first, which then has 1 + 3/(3 − 1) against 1.
    assert_close(
        survivors(&rates_of(4, [(0, 1, 3.0), (1, 3, 1.0), (2, 3, 1.0)])).distribution(),
        &[0.0, 2.5 / 3.5, 1.0 / 3.5, 0.0],
        TOLERANCE,
    );
    assert_eq!(survivors(&rates_of(4, [(0, 1, 1.0), (1, 3, 1.0), (2, 3, 1.0)])).distribution(), [0.0, 1.0, 0.0, 0.0]);
}

/// A birth–death chain that is killed from its first state, beside a copy whose rates are `faster` by a factor.
/// The copy also has a cycle of three states at this `speed`, which changes no decay rate, but makes it harder to find.
fn two_classes(n: usize, up: f64, speed: f64, faster: f64) -> Chain {
    let line = move |first: usize, factor: f64| {
        let steps =
            (1..n).flat_map(move |i| [(first + i - 1, first + i, up * factor), (first + i, first + i - 1, factor)]);
        steps.chain([(first, 4 * n, factor)])
    };
    let cycle = [(1, 2, 1.0), (1, 3, 0.37), (2, 3, 1.0), (3, 1, 1.0)];
    let stirring = (0..n).flat_map(|i| cycle.map(|(from, to, q)| (from * n + i, to * n + i, speed * q)));
    rates_of(4 * n + 1, line(0, 1.0).chain((1..4).flat_map(|copy| line(copy * n, faster))).chain(stirring))
}

#[test]
fn rates_that_agree_within_their_errors_are_tied_and_no_others() {
    for (n, up) in [(5, 0.3), (30, 0.3), (30, 1.0), (30, 3.0), (100, 0.8)] {
        for speed in [1e-3, 1.0, 1e3, 1e5] {
            let share =
                |faster: f64| survivors(&two_classes(n, up, speed, faster)).distribution()[..n].iter().sum::<f64>();
            assert_near(&[share(1.0), share(1.0 + 1e-7), share(1.0 - 1e-7)], &[0.25, 1.0, 0.0], TOLERANCE);
        }
    }
}

#[test]
fn a_chain_that_cannot_survive_is_refused() {
    let ask = |chain: Chain| Absorption::new(&chain, &Options::new()).unwrap().quasi_stationary();
    assert_refused(ask(birth_death(3, 1.0, 1.0)), Status::InvalidArgument, "no transient states");
    assert_refused(
        ask(chain_of(Kind::Weights, 3, [(0, 1, 1.0), (1, 2, 1.0)])),
        Status::InvalidArgument,
        "bounded number of steps",
    );
}

/// Two independent switches. The first flips at the rate 16, and is killed at the rate 2⁻¹⁰ while it is off. The second flips on at
/// the rate `slow` and off at three times that, and is never killed. Every sum of these rates is exact.
fn fast_and_slow(slow: f64) -> Chain {
    let fast = [0, 2].into_iter().flat_map(|i| [(i, i + 1, 16.0), (i + 1, i, 16.0), (i, 4, 2f64.powi(-10))]);
    rates_of(5, fast.chain([0, 1].into_iter().flat_map(|i| [(i, i + 2, slow), (i + 2, i, 3.0 * slow)])))
}

#[test]
fn a_class_that_mixes_slowly_is_right_or_named_as_ill_conditioned() {
    let found = survivors(&fast_and_slow(2f64.powi(-29)));
    let on = 1.0 / (1.0 + 1.0 / (2f64.powi(-15) + 1f64.hypot(2f64.powi(-15))));
    let truth = [0.75 * (1.0 - on), 0.75 * on, 0.25 * (1.0 - on), 0.25 * on, 0.0];
    assert_near(found.distribution(), &truth, TOLERANCE);
    let absorption = Absorption::new(&fast_and_slow(2f64.powi(-50)), &Options::new()).unwrap();
    assert_refused(absorption.quasi_stationary(), Status::NotConverged, "ill-conditioned");
}
