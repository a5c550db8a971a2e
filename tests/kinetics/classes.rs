//! Chains that fall into many classes, which are solved one after the other.

use slowmode::{Absorption, last_attempts};

use super::*;

/// Rings of these sizes, each with jumps to later ones and to the two absorbing states at the end; in shuffled order.
fn cascade(random: &mut Random, sizes: &[usize]) -> (Chain, [usize; 2]) {
    let (n, mut first, mut jumps) = (sizes.iter().sum::<usize>() + 2, 0, Vec::new());
    for &size in sizes {
        let class = first..first + size;
        jumps.extend(random.ring(class.clone(), 2 * size, class.clone()));
        let onward = |random: &mut Random| (first + random.below(size), class.end + random.below(n - class.end), 0.3);
        jumps.extend((0..size.div_ceil(8) + 1).map(|_| onward(random)));
        first = class.end;
    }
    let at = |i: usize| i * 7919 % n;
    (rates_of(n, jumps.into_iter().map(|(i, j, q)| (at(i), at(j), q))), [at(n - 2), at(n - 1)])
}

#[test]
fn classes_of_every_size_match_dense_solves_by_every_method() {
    for (seed, method) in (0..8).zip(METHODS.into_iter().chain(["gauss-seidel"]).cycle()) {
        let mut random = Random(seed);
        let (chain, ends) = cascade(&mut random, &[1, 170, 1, 1, 2, 80, 1, 81, 7, 1, 30, 1]);
        let (absorption, n) = (Absorption::new(&chain, &options(method)).unwrap(), chain.states());
        assert_close(
            &absorption.times().unwrap(),
            &dense_solve(&chain, |i| ends.contains(&i).then_some(0.0), 1.0),
            TOLERANCE,
        );
        let solved = last_attempts().into_iter().filter(|attempt| attempt.outcome.starts_with("solved"));
        assert_eq!(solved.map(|attempt| attempt.systems).sum::<usize>(), 12);

        let truth = dense_solve(&chain, |i| ends.contains(&i).then_some(f64::from(i == ends[0])), 0.0);
        assert_near(
            &absorption.probabilities(absorption.labels()[ends[0]].unwrap() as usize).unwrap(),
            &truth,
            TOLERANCE,
        );
        let start: Vec<f64> = (0..n).map(|_| random.uniform()).collect();
        let mass = truth.iter().zip(&start).map(|(p, s)| p * s).sum::<f64>() / start.iter().sum::<f64>();
        let limit = absorption.limit(&start).unwrap();
        assert_close(&ends.map(|i| limit[i]), &[mass, 1.0 - mass], TOLERANCE);
    }
}

#[test]
fn an_acyclic_chain_takes_one_pass_and_keeps_tiny_probabilities() {
    // Tosses of a biased coin, until it has shown heads or tails so many times.
    let (side, heads) = (200, 0.05);
    let (all_heads, all_tails) = (side * side, side * side + 1);
    let jumps = (0..side * side).flat_map(|i| {
        [
            (i, if i % side + 1 < side { i + 1 } else { all_heads }, heads),
            (i, if i / side + 1 < side { i + side } else { all_tails }, 1.0 - heads),
        ]
    });
    let absorption = Absorption::new(&rates_of(side * side + 2, jumps), &Options::new()).unwrap();
    let found = absorption.probabilities(0).unwrap();
    let [attempt] = last_attempts()[..] else { panic!("{:?}", last_attempts()) };
    assert_eq!((attempt.systems, attempt.iterations, attempt.passes), (side * side, 0, 1.0));
    let last_row: Vec<f64> = (0..side).map(|i| heads.powi((side - i) as i32)).collect();
    assert_close(&found[side * (side - 1)..side * side], &last_row, 1e-12);
}

#[test]
fn certain_ends_are_exactly_one_through_classes_of_any_size() {
    let (chain, ends) = cascade(&mut Random(3), &[1, 300, 5, 1, 40]);
    let merged = rates_of(chain.states(), jumps_of(&chain).chain([(ends[0], ends[1], 1.0)]));
    assert_eq!(Absorption::new(&merged, &Options::new()).unwrap().probabilities(0).unwrap(), vec![1.0; chain.states()]);
}

#[test]
fn a_small_class_may_span_more_than_a_double() {
    // Against the drift, the far end is reached from the near one with a probability of 1e-400.
    let (n, up) = (42, 1e-10);
    let line = (1..n - 1).flat_map(|i| [(i, i + 1, up * 1e200), (i, i - 1, 1e200)]);
    let absorption = Absorption::new(&rates_of(n, line), &Options::new()).unwrap();
    let wins: Vec<f64> = (12..n).map(|i| up.powi((n - 1 - i) as i32)).collect();
    assert_close(&absorption.probabilities(1).unwrap()[12..], &wins, TOLERANCE);
}
