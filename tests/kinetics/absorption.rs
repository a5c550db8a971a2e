//! Chains with several closed classes.

use slowmode::Absorption;

use super::*;

#[test]
fn random_reducible_chains_match_dense_solves() {
    for (seed, method) in (0..12).zip(METHODS.into_iter().cycle()) {
        // Two transient rings, of which the second never returns to the first; then closed classes of 1, 12 and 7 states.
        let (mut random, n, closed) = (Random(seed), 70, [51..63, 63..70, 50..51]);
        let transient =
            [random.ring(0..30, 25, 0..n), random.ring(30..50, 8, 30..63), vec![(0, 65, 0.3), (30, 50, 0.2)]];
        let rings = [random.ring(51..63, 9, 51..63), random.ring(63..70, 4, 63..70)];
        let chain = rates_of(n, [transient.concat(), rings.concat()].concat());
        let absorption = Absorption::new(&chain, &options(method)).unwrap();
        let labels: Vec<_> =
            (0..n).map(|i| closed.iter().position(|class| class.contains(&i)).map(|c| c as u32)).collect();
        assert_eq!((absorption.count(), absorption.labels()), (3, &labels[..]));
        assert_close(&absorption.times().unwrap(), &dense_solve(&chain, |i| labels[i].map(|_| 0.0), 1.0), TOLERANCE);

        let start: Vec<f64> = (0..n).map(|i| if i % 9 == 1 { 5.0 * random.uniform() } else { 0.0 }).collect();
        let mut limit = vec![0.0; n];
        for (class, states) in closed.iter().enumerate() {
            let truth = dense_solve(&chain, |i| labels[i].map(|label| f64::from(label as usize == class)), 0.0);
            assert_near(&absorption.probabilities(class).unwrap(), &truth, TOLERANCE);
            let mass = truth.iter().zip(&start).map(|(p, s)| p * s).sum::<f64>() / start.iter().sum::<f64>();
            let classes = chain.classes().unwrap();
            let (part, _) = chain.restrict(&classes, classes.labels()[states.start] as usize).unwrap();
            states.clone().zip(setup(&part).stationary().unwrap()).for_each(|(i, p)| limit[i] = mass * p);
        }
        assert_close(&absorption.limit(&start).unwrap(), &limit, TOLERANCE);
        assert_eq!(absorption.probabilities(1).unwrap()[30..50], [0.0; 20]);
    }
}

#[test]
fn the_gamblers_ruin_keeps_tiny_probabilities() {
    let n = 201;
    let chain = rates_of(n, (1..n - 1).flat_map(|i| [(i, i + 1, 1.0), (i, i - 1, 10.0)]));
    let absorption = Absorption::new(&chain, &Options::new()).unwrap();
    let wins: Vec<f64> = (0..n).map(|i| (10f64.powi(i as i32) - 1.0) / (1e200 - 1.0)).collect();
    assert_close(&absorption.probabilities(1).unwrap(), &wins, TOLERANCE);
    let times: Vec<f64> = (0..n - 1).map(|i| (i as f64 - 200.0 * wins[i]) / 9.0).chain([0.0]).collect();
    assert_close(&absorption.times().unwrap(), &times, TOLERANCE);
    let limit = absorption.limit(&(0..n).map(|i| f64::from(i == 1)).collect::<Vec<_>>()).unwrap();
    assert_close(&[limit[0], limit[1], limit[n - 1]], &[1.0, 0.0, wins[1]], TOLERANCE);
}

#[test]
fn the_limit_serves_very_many_absorbing_states() {
    // A walker passes along a line, and drops out at each state with probability 1e-5.
    let (line, drop) = (100_000, 1e-5);
    let jumps = (0..line).map(|i| (i, line + i, drop)).chain((1..line).map(|i| (i - 1, i, 1.0 - drop)));
    let absorption = Absorption::new(&rates_of(2 * line, jumps), &Options::new()).unwrap();
    let limit = absorption.limit(&(0..2 * line).map(|i| f64::from(i == 0)).collect::<Vec<_>>()).unwrap();
    let truth = (0..line).map(|i| (1.0 - drop).powi(i as i32) * if i + 1 < line { drop } else { 1.0 });
    assert_eq!(absorption.count(), line);
    assert_close(&limit[line..], &truth.collect::<Vec<_>>(), TOLERANCE);
}

#[test]
fn an_irreducible_chain_is_absorbed_from_the_start() {
    let absorption = Absorption::new(&birth_death(2, 2.0, 6.0), &Options::new()).unwrap();
    assert_eq!((absorption.probabilities(0).unwrap(), absorption.times().unwrap()), (vec![1.0; 2], vec![0.0; 2]));
    assert_close(&absorption.limit(&[0.0, 3.0]).unwrap(), &[0.75, 0.25], 1e-14);
}
