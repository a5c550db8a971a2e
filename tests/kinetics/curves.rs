//! Curves, bounded reachability, first-passage laws and mixing, against closed forms and paths counted one by one.

use super::in_time::unit;
use super::*;

/// Two states that are left at the rates 1 and 3, so that π is (3/4, 1/4).
fn two_states() -> Chain {
    rates_of(2, [(0, 1, 1.0), (1, 0, 3.0)])
}

fn log_factorial(k: usize) -> f64 {
    (1..=k).map(|i| (i as f64).ln()).sum()
}

#[test]
fn curves_at_hundreds_of_times() {
    let chain = product(&two_states(), &birth_death(3000, 2e6, 1e6));
    let n = chain.states();
    let times: Vec<_> = (0..300).map(|at| f64::from(at) / 100.0).collect();
    let second: Vec<_> = (0..n).map(|i| f64::from(i >= n / 2)).collect();
    let observables = [second.clone(), second.iter().map(|x| 1.0 - 3.0 * x).collect()].concat();
    let share = |t: f64| -(-4.0 * t).exp_m1() / 4.0;
    let truth: Vec<_> = times.iter().flat_map(|&t| [share(t), 1.0 - 3.0 * share(t)]).collect();
    assert_near(
        &chain.expectations(&unit(n, 2990), &observables, &times, false, &Options::new()).unwrap(),
        &truth,
        TOLERANCE,
    );
    let truth: Vec<_> = times.iter().map(|&t| (t - share(t)) / 4.0).collect();
    assert_close(
        &chain.expectations(&unit(n, 2990), &second, &times, true, &Options::new()).unwrap(),
        &truth,
        TOLERANCE,
    );
}

#[test]
fn correlations_and_the_chapman_kolmogorov_test() {
    let hierarchy = setup(&two_states());
    let decay = (-4.0f64 * 0.3).exp();
    let moved = [0.75 + 0.25 * decay, 0.25 - 0.25 * decay, 0.75 - 0.75 * decay, 0.25 + 0.75 * decay];
    let sets = [1.0, 0.0, 0.0, 1.0];
    let found = hierarchy.chapman_kolmogorov(None, &sets, &[0.0, 0.3], &Options::new()).unwrap();
    assert_close(&found, &[sets, moved].concat(), TOLERANCE);
    let found = hierarchy.correlations(&[2.0, -1.0], &sets, &[0.3], &Options::new()).unwrap();
    assert_near(&found, &[0, 1].map(|j| 1.5 * moved[j] - 0.25 * moved[2 + j]), TOLERANCE);

    // The other chain moves starts that come from this chain's π.
    let swap = chain_of(Kind::Weights, 2, [(0, 1, 1.0), (1, 0, 1.0)]);
    let found = hierarchy.chapman_kolmogorov(Some(&swap), &[1.0, 0.5, 0.0, 0.5], &[1.0], &Options::new()).unwrap();
    assert_close(&found, &[4.0 / 7.0, 3.0 / 7.0, 1.0, 0.0], TOLERANCE);
    let larger = birth_death(3, 1.0, 1.0);
    assert_refused(
        hierarchy.chapman_kolmogorov(Some(&larger), &sets, &[1.0], &Options::new()),
        Status::InvalidArgument,
        "3 states",
    );
    assert_refused(
        hierarchy.correlations(&[1.0; 3], &sets, &[1.0], &Options::new()),
        Status::InvalidArgument,
        "3 entries",
    );
}

#[test]
fn bounded_until_agrees_with_counted_paths() {
    let mut random = Random(5);
    let n = 5;
    let chain = chain_of(Kind::Weights, n, random.ring(0..n, 9, 0..n));
    let (target, avoid) = (set(n, |i| i == 1 || i == 2), set(n, |i| i == 2 || i == 4));
    fn holds(chain: &Chain, sets: [&[bool]; 2], i: usize, step: usize, interval: [usize; 2]) -> f64 {
        if step >= interval[0] && sets[0][i] {
            return 1.0;
        } else if step == interval[1] || sets[1][i] {
            return 0.0;
        }
        let stay = 1.0 - chain.jumps_from(i).map(|(_, p)| p).sum::<f64>();
        chain.jumps_from(i).chain([(i, stay)]).map(|(j, p)| p * holds(chain, sets, j, step + 1, interval)).sum()
    }
    for earliest in 0..3 {
        let ends = [earliest, earliest + 1, 6];
        let truth: Vec<_> =
            (0..3 * n).map(|at| holds(&chain, [&target, &avoid], at % n, 0, [earliest, ends[at / n]])).collect();
        let found =
            chain.reach_within(&target, Some(&avoid), earliest as f64, &ends.map(|end| end as f64), &Options::new());
        assert_near(&found.unwrap(), &truth, 1e-14);
    }
    assert_refused(
        chain.reach_within(&target, None, 2.0, &[1.0], &Options::new()),
        Status::InvalidArgument,
        "before the earliest",
    );
}

#[test]
fn an_interval_in_continuous_time() {
    // The chain must be in state 1 at some moment from time 1 to time 2, before it falls into state 2.
    let chain = rates_of(3, [(0, 1, 1.0), (1, 2, 2.0)]);
    let e = |t: f64| (-t).exp();
    let found =
        chain.reach_within(&set(3, |i| i == 1), Some(&set(3, |i| i == 2)), 1.0, &[2.0], &Options::new()).unwrap();
    assert_close(&found, &[e(1.0) - e(2.0) + e(1.0) * (1.0 - e(1.0)), e(2.0), 0.0], TOLERANCE);

    let swapping = rates_of(3, [(0, 1, 2.0), (1, 0, 6.0), (1, 2, 1e-20)]);
    let result = swapping.reach_within(&set(3, |i| i == 2), None, 1.0, &[2.0, 1e15], &options("uniformisation"));
    assert_refused(result, Status::NotConverged, "up to 2.0,");
}

#[test]
fn an_erlang_law_is_right_in_both_tails() {
    let stages = 30;
    let chain = rates_of(stages + 1, (0..stages).map(|i| (i, i + 1, 1.0)));
    let times = [0.0, 1e-6, 1.0, 30.0, 200.0, 600.0];
    let law = chain
        .first_passage_law(&unit(stages + 1, 0), &set(stages + 1, |i| i == stages), &times, &Options::new())
        .unwrap();
    let poisson = |k: usize, t: f64| if k == 0 { (-t).exp() } else { (k as f64 * t.ln() - t - log_factorial(k)).exp() };
    assert_close(&law.distribution, &times.map(|t| (stages..1200).map(|k| poisson(k, t)).sum()), TOLERANCE);
    assert_close(&law.survival, &times.map(|t| (0..stages).map(|k| poisson(k, t)).sum()), TOLERANCE);
    assert_close(&law.density, &times.map(|t| poisson(stages - 1, t)), TOLERANCE);
    assert!(law.distribution[1] < 1e-200 && law.survival[5] < 1e-200);
}

#[test]
fn a_stiff_survival_function_is_right_far_down() {
    // Every state of a large, fast chain is killed at the same slow rate.
    let fast = product(&birth_death(80, 1e7, 2e7), &birth_death(70, 3e7, 2e7));
    let n = fast.states();
    let chain = rates_of(n + 1, jumps_of(&fast).chain((0..n).map(|i| (i, n, 1e-3))));
    let times = [1e-12, 1.0, 1e3, 1e5];
    let law = chain.first_passage_law(&unit(n + 1, 69), &set(n + 1, |i| i == n), &times, &Options::new()).unwrap();
    assert_close(&law.distribution, &times.map(|t| -(-1e-3 * t).exp_m1()), TOLERANCE);
    assert_close(&law.survival, &times.map(|t| (-1e-3 * t).exp()), TOLERANCE);
    assert_close(&law.density, &times.map(|t| 1e-3 * (-1e-3 * t).exp()), TOLERANCE);
}

#[test]
fn a_geometric_law_counts_the_start() {
    let chain = chain_of(Kind::Probabilities, 2, [(0, 0, 0.75), (0, 1, 0.25), (1, 0, 1.0)]);
    let law = chain.first_passage_law(&[4.0, 1.0], &[false, true], &[0.0, 1.0, 500.0], &Options::new()).unwrap();
    let survival = [0, 1, 500].map(|t| 0.8 * 0.75f64.powi(t));
    assert_close(&law.survival, &survival, TOLERANCE);
    assert_close(&law.distribution, &survival.map(|survival| 1.0 - survival), TOLERANCE);
    assert_close(&law.density, &[0.2, 0.2, survival[2] / 3.0], TOLERANCE);
}

#[test]
fn distances_and_mixing_times() {
    let slow = rates_of(2, [(0, 1, 1e-9), (1, 0, 3e-9)]);
    let hierarchy = setup(&product(&slow, &birth_death(3000, 1.0, 2.0)));
    let start = unit(6000, 3000);
    let distances = hierarchy.distances_from_stationary(&start, &[0.0, 1e8, 1e12], &Options::new()).unwrap();
    assert_near(&distances, &[0.875, 0.75 * (-0.4f64).exp(), 0.0], TOLERANCE);
    assert_close(
        &[hierarchy.mixing_time(&start, 0.25, &Options::new()).unwrap()],
        &[3f64.ln() / 4e-9],
        4.0 * TOLERANCE,
    );
    assert_eq!(hierarchy.mixing_time(&start, 0.9, &Options::new()).unwrap(), 0.0);
    assert_refused(hierarchy.mixing_time(&start, 0.0, &Options::new()), Status::InvalidArgument, "threshold");

    // The distance is 0.998ᵗ/2.
    let lazy = setup(&chain_of(Kind::Probabilities, 2, [(0, 0, 0.999), (0, 1, 0.001), (1, 0, 0.001), (1, 1, 0.999)]));
    assert_eq!(lazy.mixing_time(&[1.0, 0.0], 0.25, &Options::new()).unwrap(), (0.5f64.ln() / 0.998f64.ln()).ceil());
    let swap = setup(&chain_of(Kind::Weights, 2, [(0, 1, 1.0), (1, 0, 1.0)]));
    assert_eq!(swap.mixing_time(&[1.0, 0.0], 0.25, &Options::new()).unwrap(), f64::INFINITY);
}
