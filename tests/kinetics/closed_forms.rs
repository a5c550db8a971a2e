//! Birth–death chains, and a landscape that is a product of two.

use slowmode::gallery;

use super::*;

/// A birth–death chain by its rates i → i + 1 and i + 1 → i. All its sums have positive terms.
struct Line {
    up: Vec<f64>,
    down: Vec<f64>,
}

impl Line {
    fn constant(states: usize, up: f64, down: f64) -> Self {
        Self { up: vec![up; states - 1], down: vec![down; states - 1] }
    }

    /// The times to reach the states from `target` on.
    fn times(&self, target: usize) -> Vec<f64> {
        let mut steps = vec![1.0 / self.up[0]];
        (1..target).for_each(|i| steps.push((1.0 + self.down[i - 1] * steps[i - 1]) / self.up[i]));
        (0..=self.up.len()).map(|i| steps.iter().skip(i).sum()).collect()
    }

    /// The probabilities of reaching `b` before `a`, and `a` before `b`, for a < b.
    fn committors(&self, a: usize, b: usize) -> [Vec<f64>; 2] {
        let mut resistances = vec![1.0];
        (a + 1..b).for_each(|i| resistances.push(resistances[i - a - 1] * self.down[i - 1] / self.up[i]));
        let total: f64 = resistances.iter().sum();
        let parts = |i: usize| resistances.split_at(i.clamp(a, b) - a);
        let (forward, backward) = (0..=self.up.len())
            .map(|i| (parts(i).0.iter().sum::<f64>() / total, parts(i).1.iter().sum::<f64>() / total))
            .unzip();
        [forward, backward]
    }
}

#[test]
fn huge_times_and_tiny_committors_are_right_in_each_entry() {
    for method in METHODS {
        for (n, down) in [(70, 2.0), (1000, 1.05), (200, 10.0)] {
            let hierarchy = Hierarchy::new(&birth_death(n, 1.0, down), &options(method)).unwrap();
            let (line, a, b) = (Line::constant(n, 1.0, down), set(n, |i| i == 0), set(n, |i| i == n - 1));
            let (times, [forward, backward]) = (line.times(n - 1), line.committors(0, n - 1));
            assert!(times[0] > 1e20 && forward[1] < 1e-20);
            assert_close(&hierarchy.passage_times(&b).unwrap(), &times, TOLERANCE);
            assert_close(&hierarchy.committor(&a, &b).unwrap(), &forward, TOLERANCE);
            assert_close(&hierarchy.backward_committor(&a, &b).unwrap(), &backward, TOLERANCE);
            // From a single state, the rate is the reciprocal of the passage time.
            assert_close(&[hierarchy.reactive_flux(&a, &b).unwrap().rate()], &[1.0 / times[0]], TOLERANCE);
        }
    }
}

/// The walks take billions of steps, so an error of one rounding in each would show.
#[test]
fn roundings_do_not_add_up_along_a_long_path() {
    for n in [60_000, 100_000] {
        let (hierarchy, target) =
            (Hierarchy::new(&birth_death(n, 1.0, 1.0), &options("multilevel")).unwrap(), n - n / 50);
        let times: Vec<_> = (0..n).map(|i| (target * (target + 1)).saturating_sub(i * (i + 1)) as f64 / 2.0).collect();
        assert_close(&hierarchy.passage_times(&set(n, |i| i >= target)).unwrap(), &times, TOLERANCE);
    }
}

#[test]
fn pi_may_lie_beyond_a_double() {
    let n = 4000;
    for method in METHODS {
        let hierarchy = Hierarchy::new(&birth_death(n, 10.0, 1.0), &options(method)).unwrap();
        let (line, a, b) = (Line::constant(n, 10.0, 1.0), set(n, |i| i == 0), set(n, |i| i == n - 1));
        assert!(hierarchy.log_stationary().unwrap()[0] < -9000.0);
        let times = line.times(n - 1);
        assert_close(&hierarchy.passage_times(&b).unwrap(), &times, TOLERANCE);
        assert_close(&hierarchy.committor(&a, &b).unwrap(), &line.committors(0, n - 1)[0], TOLERANCE);
        assert_close(&[hierarchy.reactive_flux(&a, &b).unwrap().rate()], &[1.0 / times[0]], TOLERANCE);

        assert_refused(hierarchy.passage_times(&a), Status::NotConverged, "beyond the range of a double");
        assert_refused(hierarchy.reactive_flux(&b, &a), Status::NotConverged, "beyond the range of a double");
    }
}

#[test]
fn deep_wells_reduce_to_one_axis() {
    assert_deep_wells(64, &METHODS);
    assert_deep_wells(512, &["multilevel"]);
}

fn assert_deep_wells(side: usize, methods: &[&str]) {
    let (chain, n) = (gallery::chain("deep_wells", side * side).unwrap(), side * side);
    let rate = |i: usize, j: usize| chain.jumps_from(i).find(|jump| jump.0 == j).unwrap().1;
    let (up, down) = (1..side).map(|i| (rate(i - 1, i), rate(i, i - 1))).unzip();
    let (line, left, right) = (Line { up, down }, side / 6, 5 * side / 6);
    let (a, b) = (set(n, |i| i % side <= left), set(n, |i| i % side >= right));
    let [forward, backward] = line.committors(left, right);
    for method in methods {
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        assert_close(&hierarchy.passage_times(&b).unwrap(), &line.times(right).repeat(side), TOLERANCE);
        assert_close(&hierarchy.committor(&a, &b).unwrap(), &forward.repeat(side), TOLERANCE);
        assert_close(&hierarchy.backward_committor(&a, &b).unwrap(), &backward.repeat(side), TOLERANCE);
    }
}

#[test]
fn states_behind_a_set_have_exact_committors() {
    let hierarchy = setup(&birth_death(9, 1.0, 1.0));
    let committor = hierarchy.committor(&set(9, |i| i == 2), &set(9, |i| i == 6)).unwrap();
    assert_close(&committor, &[0.0, 0.0, 0.0, 0.25, 0.5, 0.75, 1.0, 1.0, 1.0], 1e-14);
    assert_eq!(hierarchy.committor(&set(9, |i| i < 4), &set(9, |i| i == 4)).unwrap()[3..6], [0.0, 1.0, 1.0]);
    assert_eq!(hierarchy.passage_times(&[true; 9]).unwrap(), [0.0; 9]);
}

#[test]
fn discrete_times_count_the_steps_that_stay() {
    let lazy = chain_of(Kind::Probabilities, 2, [(0, 0, 0.75), (0, 1, 0.25), (1, 0, 1.0)]);
    assert_close(&setup(&lazy).passage_times(&[false, true]).unwrap(), &[4.0, 0.0], 1e-14);
}

#[test]
fn a_shuffled_chain_answers_in_the_callers_order() {
    let (n, name) = (100_003, |i: usize| i * 7919 % 100_003);
    let chain = rates_of(n, jumps_of(&birth_death(n, 1.0, 1.0)).map(|(i, j, q)| (name(i), name(j), q)));
    let (hierarchy, a, b) = (setup(&chain), set(n, |i| i == name(0)), set(n, |i| i == name(n - 1)));
    let committor = hierarchy.committor(&a, &b).unwrap();
    let (along, truth): (Vec<_>, Vec<_>) = (0..n).map(|i| (committor[name(i)], i as f64 / (n - 1) as f64)).unzip();
    assert_close(&along, &truth, TOLERANCE);
    assert_close(&[hierarchy.reactive_flux(&a, &b).unwrap().total()], &[1.0 / (n as f64 * (n - 1) as f64)], TOLERANCE);
}
