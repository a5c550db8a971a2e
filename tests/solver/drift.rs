//! π by cycles where drift makes it steep, against elimination and closed forms.

use super::*;

/// The rates on a square of integers: `steps(x, y)` gives each step with its rate. Steps out of the square are dropped.
fn on_square<const STEPS: usize>(side: usize, steps: impl Fn(f64, f64) -> [([isize; 2], f64); STEPS]) -> Chain {
    let from = |i: usize| {
        let (x, y) = (i / side, i % side);
        steps(x as f64, y as f64).into_iter().filter_map(move |([dx, dy], rate)| {
            let (x, y) = (x.checked_add_signed(dx)?, y.checked_add_signed(dy)?);
            (x < side && y < side && rate > 0.0).then_some((i, x * side + y, rate))
        })
    };
    rates_of(side * side, (0..side * side).flat_map(from))
}

/// Two queues in a row.
fn queues(side: usize, [arrival, first, second]: [f64; 3]) -> Chain {
    on_square(side, |_, _| [([1, 0], arrival), ([-1, 1], first), ([0, -1], second)])
}

/// Two genes that repress each other. The second is made `bias` times as fast, which makes one well deeper.
fn toggle(side: usize, bias: f64) -> Chain {
    let size = side as f64;
    let made = |other: f64| size * (0.004 + 0.5 / (1.0 + (other / (0.15 * size)).powi(3)));
    on_square(side, |x, y| [([1, 0], made(y)), ([0, 1], bias * made(x)), ([-1, 0], x), ([0, -1], y)])
}

fn eliminated(chain: &Chain) -> Vec<f64> {
    Hierarchy::new(chain, &options("elimination")).unwrap().log_stationary().unwrap()
}

#[track_caller]
fn assert_solved(chain: &Chain, options: &Options, most_iterations: usize, log_pi: impl Fn(usize) -> f64) {
    let hierarchy = Hierarchy::new(chain, options).unwrap();
    let report = hierarchy.report();
    assert!(report.converged() && report.iterations() <= most_iterations, "{report:?}");
    assert_log_pi(&hierarchy, log_pi);
}

#[track_caller]
fn assert_like_elimination(chain: &Chain, most_iterations: usize) {
    let log_pi = eliminated(chain);
    assert_solved(chain, &options("multilevel"), most_iterations, |i| log_pi[i]);
}

#[test]
fn a_closed_network_takes_few_iterations_at_any_size() {
    let services = [1.0, 30.0, 90.0];
    for jobs in [100, 320] {
        let states: Vec<_> = (0..=jobs).flat_map(|a| (0..=jobs - a).map(move |b| [jobs - a - b, a, b])).collect();
        let number = |[_, a, b]: [usize; 3]| a * (2 * jobs + 3 - a) / 2 + b;
        let served = |mut state: [usize; 3], at: usize| {
            let from = number(state);
            state[at] = state[at].checked_sub(1)?;
            state[(at + 1) % 3] += 1;
            Some((from, number(state), services[at]))
        };
        let chain =
            rates_of(states.len(), states.iter().flat_map(|&state| (0..3).filter_map(move |at| served(state, at))));
        let log_pi = |i: usize| (0..3).map(|at| -(states[i][at] as f64) * f64::ln(services[at])).sum();
        assert_solved(&chain, &options("multilevel"), 15, log_pi);
    }
}

#[test]
fn stable_and_overloaded_queues() {
    assert_like_elimination(&queues(180, [1.0, 2.0, 3.0]), 25);
    assert_like_elimination(&queues(100, [400.0, 1.8, 4.0]), 12);
}

#[test]
fn the_wells_of_a_switch_are_weighed_right() {
    for bias in [1.0, 1.3] {
        assert_like_elimination(&toggle(128, bias), 25);
    }
}

#[test]
fn a_start_that_misses_a_well_and_the_tails_is_mended() {
    let (side, chain) = (64, toggle(64, 1.1));
    let log_pi = eliminated(&chain);
    let too_low = |i: usize| 1.5 * log_pi[i] - if i / side < i % side { 60.0 } else { 0.0 };
    let mut options = options("multilevel");
    options.start_stationary((0..side * side).map(|i| too_low(i).exp()).collect()).unwrap();
    assert_solved(&chain, &options, 40, |i| log_pi[i]);
}

#[test]
fn a_line_with_many_wells() {
    let n = 5000;
    let tilt = |i: usize| (2.0 * (i as f64 / 300.0).sin()).exp();
    let steps = (0..n - 1).flat_map(|i| [(i, i + 1, tilt(i)), (i + 1, i, 1.5)]);
    assert_like_elimination(&rates_of(n, steps.chain((0..n - 2).map(|i| (i, i + 2, 0.1)))), 60);
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let chain = queues(200, [1.0, 3.0, 5.0]);
    let [one, three] = [1, 3].map(|threads| {
        let mut options = options("multilevel");
        options.set_int("threads", threads).unwrap();
        Hierarchy::new(&chain, &options).unwrap().log_stationary().unwrap()
    });
    assert!(one == three);
}
