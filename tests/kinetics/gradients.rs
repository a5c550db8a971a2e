//! Gradients against closed forms, and against differences of the answers.

use slowmode::{Form, gallery};

use super::*;

const VECTOR_TOLERANCE: f64 = 1e-6;

/// The promise of a gradient whose true elasticities are known.
#[track_caller]
fn assert_elasticities(chain: &Chain, gradient: &[f64], scale: f64, truth: impl Fn(usize, usize) -> f64) {
    assert_eq!(gradient.len(), chain.jumps());
    let (mut error, mut size) = (0.0, 1.0);
    for ((i, j, q), derivative) in jumps_of(chain).zip(gradient) {
        error += (q * derivative / scale - truth(i, j)).abs();
        size += truth(i, j).abs();
    }
    assert!(error <= VECTOR_TOLERANCE * size, "the errors sum to {error:e}, and the elasticities to {size:e}");
}

/// Holds a gradient against central differences of its `answer`, in a random direction and in that of its own signs.
#[track_caller]
fn assert_differences(chain: &Chain, gradient: &[f64], answer: impl Fn(&Chain) -> f64) {
    const STEP: f64 = 1e-5;
    let mut random = Random(7);
    let size: f64 = jumps_of(chain).zip(gradient).map(|((.., q), derivative)| (q * derivative).abs()).sum();
    assert!(size > 0.0);
    let directions: [Vec<f64>; 2] =
        [gradient.iter().map(|_| random.uniform() - 0.5).collect(), gradient.iter().map(|x| x.signum()).collect()];
    for direction in directions {
        let moved = |step: f64| {
            let jumps: Vec<_> =
                jumps_of(chain).zip(&direction).map(|((i, j, q), x)| (i, j, q * (1.0 + step * x))).collect();
            answer(&in_the_time_of(chain, jumps))
        };
        let found: f64 =
            jumps_of(chain).zip(gradient).zip(&direction).map(|(((.., q), derivative), x)| q * derivative * x).sum();
        let truth = (moved(STEP) - moved(-STEP)) / (2.0 * STEP);
        assert!((found - truth).abs() <= 1e-5 * size, "{found:e} is not {truth:e}");
    }
}

fn in_the_time_of(chain: &Chain, mut jumps: Vec<Jump>) -> Chain {
    if chain.kind() != Kind::Rates {
        let mut stays = vec![1.0; chain.states()];
        jumps.iter().for_each(|&(i, _, q)| stays[i] -= q);
        jumps.extend(stays.iter().enumerate().map(|(i, &stay)| (i, i, stay)));
    }
    chain_of(chain.kind(), chain.states(), jumps)
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn tight() -> Options {
    let mut options = Options::new();
    options.set_real("tolerance", 1e-11).unwrap().set_real("absolute_tolerance", 1e-16).unwrap();
    options
}

fn waves(states: usize, frequency: f64) -> Vec<f64> {
    (0..states).map(|i| (frequency * i as f64).cos() + 0.3).collect()
}

/// Two wells at the ends of a line, with a barrier of `steps` steps of this `factor` between them.
fn double_well(steps: usize, factor: f64) -> Chain {
    let rates = |i: usize| if i <= steps { [factor, 1.0] } else { [1.0, factor] };
    rates_of(2 * steps + 1, (1..=2 * steps).flat_map(|i| [(i - 1, i, rates(i)[0]), (i, i - 1, rates(i)[1])]))
}

#[test]
fn a_stationary_mean_keeps_its_gradient_behind_any_barrier() {
    // The second chain makes the fronts large, and has no influence on the mean.
    for (steps, factor, width) in [(5, 1e-3, 1), (20, 1e-10, 1), (30, 1e-40, 1), (12, 1e-9, 70), (12, 1e-60, 70)] {
        let (line, beside) =
            (double_well(steps, factor), rates_of(width, Random(3).ring(0..width, 3 * width, 0..width)));
        let chain = product(&line, &beside);
        let hierarchy = setup(&chain);
        let (of_line, of_beside) = (setup(&line).stationary().unwrap(), setup(&beside).stationary().unwrap());
        let reward: Vec<f64> = (0..chain.states()).map(|i| f64::from(i / width > steps)).collect();
        let mean: f64 = of_line[steps + 1..].iter().sum();
        let gradient = hierarchy.stationary_gradient(&reward, hierarchy.options()).unwrap();
        // Each rate up multiplies π beyond it.
        let covariance =
            |top: usize| of_line[top.max(steps + 1)..].iter().sum::<f64>() - mean * of_line[top..].iter().sum::<f64>();
        let truth = |i: usize, j: usize| {
            let sign = (j / width).cmp(&(i / width)) as i32;
            f64::from(sign) * of_beside[i % width] * covariance(i.max(j) / width) / mean
        };
        assert_elasticities(&chain, &gradient.by_transition, mean, truth);
        assert!(gradient.error <= 1e-10 && gradient.by_state == hierarchy.stationary().unwrap());

        let direction: Vec<f64> =
            jumps_of(&chain).map(|(i, j, q)| if j == i + width && i / width == steps / 2 { q } else { 0.0 }).collect();
        let derivative = hierarchy.stationary_derivative(&direction, hierarchy.options()).unwrap().values;
        let beyond: f64 = of_line[steps / 2 + 1..].iter().sum();
        let truth = |i: usize| gradient.by_state[i] * (f64::from(i / width > steps / 2) - beyond);
        assert_near(&derivative, &(0..chain.states()).map(truth).collect::<Vec<_>>(), 1e-12);
    }
}

#[test]
fn passage_times_and_committors_keep_their_gradients_behind_a_barrier() {
    for (steps, factor) in [(4, 0.1), (10, 1e-3), (20, 1e-12)] {
        let (chain, n, options) = (double_well(steps, factor), 2 * steps + 1, Options::new());
        let pi = setup(&chain).stationary().unwrap();
        let resistance = |i: usize| 1.0 / (pi[i] * chain.jumps_from(i).last().unwrap().1);
        let start: Vec<f64> = (0..n).map(|i| f64::from(i == 0)).collect();

        // The time is the sum over k ≤ m of π(k) times the resistance from m to m + 1.
        let gradient = chain.reach_rewards_gradient(&set(n, |i| i == n - 1), None, &start, &options).unwrap();
        let terms = |first: usize, last: usize| -> f64 {
            (last..n - 1).map(|m| pi[..=first.min(m)].iter().sum::<f64>() * resistance(m)).sum()
        };
        let time = terms(n, 0);
        let truth = |i: usize, j: usize| if j > i { -terms(i, i) / time } else { terms(j, i) / time };
        assert_elasticities(&chain, &gradient.by_transition, time, truth);
        assert_close(&[gradient.by_state.iter().sum()], &[time], TOLERANCE);

        // The committor of state 1 is the first resistance over the sum of all.
        let set_of: Vec<_> = (0..n).map(|i| (i % (n - 1) == 0).then_some((i / (n - 1)) as u32)).collect();
        let weights: Vec<f64> = (0..2 * n).map(|at| f64::from(at == n + 1)).collect();
        let gradient = chain.reach_probabilities_gradient(&set_of, 2, &weights, &options).unwrap();
        let from = |first: usize| (first..n - 1).map(resistance).sum::<f64>();
        let truth = |i: usize, j: usize| if i == 0 { 0.0 } else { (j as f64 - i as f64) * from(i) / from(0) };
        assert_elasticities(&chain, &gradient.by_transition, resistance(0) / from(0), truth);
    }
}

#[test]
fn every_engine_agrees_with_differences() {
    let chain = gallery::chain("tandem_queue", 900).unwrap();
    let (reward, weights, target) = (waves(900, 0.7), waves(900, 0.01), set(900, |i| i % 30 == 29));
    let set_of: Vec<_> = (0..900).map(|i| [Some(0), Some(1), None][(i % 97).min(2)]).collect();
    let both = [&weights[..], &reward].concat();
    for method in ["auto", "elimination", "multilevel", "gauss-seidel"] {
        let (hierarchy, options) = (Hierarchy::new(&chain, &options(method)).unwrap(), options(method));
        let gradient = hierarchy.stationary_gradient(&reward, &options).unwrap().by_transition;
        assert_differences(&chain, &gradient, |chain| setup(chain).mean(&reward).unwrap());

        let direction: Vec<f64> = jumps_of(&chain).map(|(i, _, q)| q * weights[i]).collect();
        let derivative = hierarchy.stationary_derivative(&direction, &options).unwrap().values;
        assert_close(&[dot(&derivative, &reward)], &[dot(&gradient, &direction)], 1e-4);

        let gradient = chain.reach_rewards_gradient(&target, Some(&reward), &weights, &options).unwrap();
        let answer = |chain: &Chain| dot(&weights, &chain.reach_rewards(&target, Some(&reward), &tight()).unwrap());
        assert_differences(&chain, &gradient.by_transition, answer);
        assert_close(&[dot(&gradient.by_state, &reward)], &[answer(&chain)], VECTOR_TOLERANCE);

        let gradient = chain.reach_probabilities_gradient(&set_of, 2, &both, &options).unwrap().by_transition;
        assert_differences(&chain, &gradient, |chain| {
            dot(&both, &chain.reach_probabilities(&set_of, 2, &tight()).unwrap())
        });
    }
}

#[test]
fn a_rate_of_a_ring_depends_on_each_transition_alike() {
    let n = 12;
    let hierarchy = setup(&rates_of(n, (0..n).map(|i| (i, (i + 1) % n, 3.0))));
    for mode in 0..3 {
        let gradient = hierarchy.rate_gradient(mode, hierarchy.options()).unwrap();
        assert!((gradient.rate - hierarchy.solve(4).unwrap().rates()[mode]).norm() < 1e-12);
        assert!(gradient.by_transition.iter().all(|&x| (x * 3.0 * n as f64 / gradient.rate - 1.0).norm() < 1e-9));
    }
}

#[test]
fn the_slowest_rate_keeps_its_gradient_behind_a_barrier() {
    // The rate is the flux over the top, which half the walks cross, from either well.
    let (steps, chain) = (15, double_well(15, 1e-13));
    let gradient = setup(&chain).rate_gradient(0, &Options::new()).unwrap();
    let real: Vec<f64> = gradient.by_transition.iter().map(|x| x.re).collect();
    let truth = |i: usize, j: usize| match (j.abs_diff(steps) < i.abs_diff(steps), i == steps) {
        (true, _) => 0.5,
        (false, true) => 0.0,
        (false, false) => -0.5,
    };
    assert_elasticities(&chain, &real, gradient.rate.re, truth);
}

#[test]
fn every_engine_in_time_agrees_with_differences() {
    let mut random = Random(5);
    let rates = product(&birth_death(25, 1.0, 1.3), &rates_of(8, random.ring(0..8, 9, 0..8)));
    let steps = in_the_time_of(
        &chain_of(Kind::Weights, 200, [(0, 1, 1.0)]),
        jumps_of(&rates).map(|(i, j, q)| (i, j, q / 16.0)).collect(),
    );
    let start: Vec<f64> = (0..200).map(|i| [1.0, -0.5, 0.0][i.min(2)]).collect();
    let weights = waves(4 * 200, 0.05);
    for (chain, times) in [(rates, [0.0, 2.0, 2.0, 2000.0]), (steps, [1.0, 40.0, 700.0, 30000.0])] {
        let answer = |chain: &Chain| dot(&weights, &chain.propagate(Form::Density, &start, &times, &tight()).unwrap());
        let mut first = None;
        for method in ["auto", "uniformisation", "shift-invert", "squaring"] {
            let gradient = chain.propagate_gradient(&start, &times, &weights, true, &options(method)).unwrap();
            assert_close(&[dot(&gradient.by_state, &start)], &[answer(&chain)], VECTOR_TOLERANCE);
            let first = first.get_or_insert_with(|| {
                assert_differences(&chain, &gradient.by_transition, answer);
                gradient.by_transition.clone()
            });
            let truth = |i: usize, j: usize| {
                chain
                    .jumps_from(i)
                    .zip(&first[(0..i).map(|k| chain.jumps_from(k).len()).sum()..])
                    .find_map(|((to, q), x)| (to == j).then_some(q * x))
            };
            assert_elasticities(&chain, &gradient.by_transition, 1.0, |i, j| truth(i, j).unwrap());
        }
    }
}

#[test]
fn polynomials_agree_with_uniformisation_on_a_reversible_chain() {
    let rates = product(&birth_death(40, 1.0, 1.1), &birth_death(30, 0.7, 0.7));
    let steps = in_the_time_of(
        &chain_of(Kind::Weights, 1200, [(0, 1, 1.0)]),
        jumps_of(&rates).map(|(i, j, q)| (i, j, q / 4.0)).collect(),
    );
    let (start, weights) = ((0..1200).map(|i| f64::from(i == 77)).collect::<Vec<_>>(), waves(2400, 0.37));
    for chain in [rates, steps] {
        let [found, truth] = ["chebyshev", "uniformisation"].map(|method| {
            let gradient =
                chain.propagate_gradient(&start, &[701.0, 2000.0], &weights, true, &options(method)).unwrap();
            assert!(slowmode::last_attempts().iter().any(|attempt| attempt.method.name() == method));
            gradient
        });
        assert_near(&found.by_transition, &truth.by_transition, 1e-9);
        assert_near(&found.by_state, &truth.by_state, 1e-8);
    }
}

#[test]
fn a_step_that_is_put_off_is_still_followed() {
    // The walk moves on in every step. If one step is put off, it is one state behind at both times.
    let n = 3000;
    let chain = chain_of(Kind::Probabilities, n, (0..n).map(|i| (i, (i + 1).min(n - 1), 1.0)));
    let start: Vec<f64> = (0..n).map(|i| f64::from(i == 0)).collect();
    let places: Vec<f64> = (0..2 * n).map(|at| (at % n) as f64).collect();
    let gradient = chain.propagate_gradient(&start, &[1024.0, 2048.0], &places, false, &Options::new()).unwrap();
    assert_near(&gradient.by_transition, &(0..n - 1).map(|i| 2.0 - (i / 1024) as f64).collect::<Vec<_>>(), 1e-9);
}

#[test]
fn a_short_stage_before_a_long_one_keeps_its_derivative() {
    let chain = rates_of(3, [(0, 1, 2.0), (1, 2, 1e-100)]);
    let gradient = chain.reach_rewards_gradient(&set(3, |i| i == 2), None, &[1.0, 0.0, 0.0], &Options::new()).unwrap();
    assert_close(&gradient.by_transition, &[-0.25, -1e200], 1e-12);
}

#[test]
fn a_distribution_keeps_its_gradient_at_any_stiffness() {
    // A slow switch beside a fast chain. It has flipped with the probability 1 − exp(−1).
    for (slow, width) in [(1e-3, 400), (1e-9, 400), (1e-40, 400), (1e-40, 6)] {
        let beside = rates_of(width, Random(2).ring(0..width, 2 * width, 0..width));
        let chain = product(&rates_of(2, [(0, 1, slow)]), &beside);
        let pi = setup(&beside).stationary().unwrap();
        let (start, weights) = ([&pi[..], &vec![0.0; width]].concat(), [vec![0.0; width], vec![1.0; width]].concat());
        let gradient = chain.propagate_gradient(&start, &[1.0 / slow], &weights, false, &Options::new()).unwrap();
        assert_elasticities(
            &chain,
            &gradient.by_transition,
            (-1f64).exp(),
            |i, j| if j == i + width { pi[i] } else { 0.0 },
        );
    }
}

#[test]
fn a_travelling_wave_on_few_states_has_its_gradient() {
    // The number of arrivals is Poisson, so its mean is the sum of the times that are spent in each state.
    let (n, time) = (6000, 3000.0);
    let chain = rates_of(n, (1..n).map(|i| (i - 1, i, 1.0)));
    let (start, counts): (Vec<f64>, Vec<f64>) = (0..n).map(|i| (f64::from(i == 0), i as f64)).unzip();
    let spent = chain.accumulate(Form::Density, &start, &[time], &Options::new()).unwrap();
    for with_start in [false, true] {
        let gradient = chain.propagate_gradient(&start, &[time], &counts, with_start, &Options::new()).unwrap();
        assert_elasticities(&chain, &gradient.by_transition, time, |i, _| spent[i] / time);
        assert!(!with_start || (gradient.by_state[1000] - 1000.0 - time).abs() < 1e-3);
    }
}

#[test]
fn a_restart_scales_the_gradient() {
    // The larger chain restarts through an auxiliary state.
    for n in [30, 260] {
        let rates = Random(9).ring(0..n, 2 * n, 0..n);
        let steps = in_the_time_of(
            &chain_of(Kind::Weights, n, [(0, 1, 1.0)]),
            rates.iter().map(|&(i, j, q)| (i, j, q / 12.0)).collect(),
        );
        let (reward, weights, target) = (waves(n, 0.7), waves(n, 0.1), set(n, |i| i == 3));
        let start: Vec<f64> = (0..n).map(|i| f64::from(i == 1)).collect();
        for plain in [rates_of(n, rates), steps] {
            let restarted = |chain: &Chain| chain.with_restart(0.02, None).unwrap();
            let (chain, options) = (restarted(&plain), Options::new());
            let gradient = setup(&chain).stationary_gradient(&reward, &options).unwrap().by_transition;
            assert_differences(&plain, &gradient, |chain| setup(&restarted(chain)).mean(&reward).unwrap());
            let direction: Vec<f64> = jumps_of(&plain).map(|(i, _, q)| q * weights[i]).collect();
            let derivative = setup(&chain).stationary_derivative(&direction, &options).unwrap().values;
            assert_close(&[dot(&derivative, &reward)], &[dot(&gradient, &direction)], 1e-8);

            let gradient = chain.reach_rewards_gradient(&target, None, &weights, &options).unwrap().by_transition;
            assert_differences(&plain, &gradient, |chain| {
                dot(&weights, &restarted(chain).reach_rewards(&target, None, &options).unwrap())
            });

            let gradient: Vec<f64> =
                setup(&chain).rate_gradient(0, &options).unwrap().by_transition.iter().map(|x| x.re).collect();
            assert_differences(&plain, &gradient, |chain| {
                setup(&restarted(chain)).solve_with(1, &tight()).unwrap().rates()[0].re
            });

            for method in ["uniformisation", "shift-invert", "squaring"] {
                let gradient =
                    chain.propagate_gradient(&start, &[900.0], &reward, false, &super::options(method)).unwrap();
                let answer = |chain: &Chain| {
                    dot(&reward, &restarted(chain).propagate(Form::Density, &start, &[900.0], &tight()).unwrap())
                };
                assert_differences(&plain, &gradient.by_transition, answer);
            }
        }
    }
}

#[test]
fn transient_states_and_other_closed_classes_have_no_part() {
    let chain = rates_of(4, [(0, 1, 5.0), (1, 2, 2.0), (2, 1, 6.0), (3, 0, 1.0)]);
    let gradient = setup(&chain).stationary_gradient(&[9.0, 0.0, 64.0, 9.0], &Options::new()).unwrap();
    assert_near(&gradient.by_transition, &[0.0, 6.0, -2.0, 0.0], 1e-13);
    let fork = rates_of(4, [(0, 1, 1.0), (0, 3, 3.0), (1, 2, 2.0), (2, 1, 6.0)]);
    let set_of = [None, None, None, Some(0)];
    let gradient = fork.reach_probabilities_gradient(&set_of, 1, &[16.0, 1.0, 0.0, 1.0], &Options::new()).unwrap();
    assert_near(&gradient.by_transition, &[-3.0, 1.0, 0.0, 0.0], 1e-13);
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let (chain, n) = (gallery::chain("tandem_queue", 170 * 170).unwrap(), 170 * 170);
    let reward = waves(n, 0.003);
    for method in ["elimination", "multilevel"] {
        let [one, three] = [1, 3].map(|threads| {
            let mut options = options(method);
            let hierarchy = Hierarchy::new(&chain, options.set_int("threads", threads).unwrap()).unwrap();
            let in_time = chain.propagate_gradient(&vec![1.0; n], &[30.0], &reward, true, &options).unwrap();
            (
                hierarchy.stationary_gradient(&reward, &options).unwrap(),
                hierarchy.kemeny_constant(&options).unwrap(),
                in_time,
            )
        });
        assert!(one == three);
    }
}

#[test]
fn bad_questions_are_refused_by_name() {
    let (chain, options) = (birth_death(3, 1.0, 2.0), Options::new());
    let (hierarchy, ends, ones) = (setup(&chain), [true, false, false], [1.0; 3]);
    let invalid = Status::InvalidArgument;
    assert_refused(
        hierarchy.stationary_gradient(&[1.0, f64::NAN, 0.0], &options),
        invalid,
        "the reward has NaN at state 1",
    );
    assert_refused(
        hierarchy.stationary_derivative(&ones, &options),
        invalid,
        "3 entries, but the chain has 4 transitions",
    );
    assert_refused(
        hierarchy.stationary_derivative(&[0.0, 0.0, f64::INFINITY, 0.0], &options),
        invalid,
        "from state 1 to state 2",
    );
    assert_refused(hierarchy.rate_gradient(2, &options), invalid, "there is no mode 2");
    assert_refused(setup(&product(&chain, &chain)).rate_gradient(0, &options), invalid, "is repeated");
    assert_refused(chain.reach_rewards_gradient(&ends, None, &[1.0], &options), invalid, "weights has 1 entries");
    assert_refused(
        chain.reach_probabilities_gradient(&[Some(0), None, Some(1)], 2, &ones, &options),
        invalid,
        "there are 3 weights",
    );
    assert_refused(chain.propagate_gradient(&ones, &[2.0, 1.0], &[1.0; 6], false, &options), invalid, "sort them");
    let stuck = birth_death(3, 1.0, 0.0);
    assert_refused(
        stuck.reach_rewards_gradient(&ends, None, &ones, &options),
        Status::Reducible,
        "never be reached from state 1",
    );
    // The time is 1e200, so its derivative is -1e400.
    let slow = rates_of(2, [(1, 0, 1e-200)]);
    assert_refused(
        slow.reach_rewards_gradient(&ends[..2], None, &ones[..2], &options),
        Status::NotConverged,
        "range of a double",
    );
}

#[test]
fn sweeps_say_so_when_a_barrier_defeats_them() {
    let chain = product(&double_well(6, 1e-6), &birth_death(10, 1.0, 1.0));
    let reward: Vec<f64> = (0..130).map(|i| f64::from(i > 65)).collect();
    assert_refused(
        setup(&chain).stationary_gradient(&reward, &options("gauss-seidel")),
        Status::NotConverged,
        "too stiff",
    );
}
