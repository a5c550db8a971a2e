//! Chains that are not reversible, against dense solves and the conservation of flux.

use slowmode::gallery;

use super::*;

fn ends<'a>(zero: &'a [bool], one: &'a [bool]) -> impl Fn(usize) -> Option<f64> + 'a {
    |i| (zero[i] || one[i]).then(|| f64::from(one[i]))
}

#[test]
fn random_chains_match_dense_solves() {
    for (seed, method) in (0..30).zip(METHODS.into_iter().cycle()) {
        let mut random = Random(seed);
        let n = 5 + random.below(200);
        let extra = random.below(3 * n);
        let chain = rates_of(n, random.ring(0..n, extra, 0..n));
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        let (a, b) = (set(n, |i| i % 31 == 0), set(n, |i| i % 31 == 3));
        assert_close(
            &hierarchy.passage_times(&b).unwrap(),
            &dense_solve(&chain, |i| b[i].then_some(0.0), 1.0),
            TOLERANCE,
        );
        assert_near(&hierarchy.committor(&a, &b).unwrap(), &dense_solve(&chain, ends(&a, &b), 0.0), TOLERANCE);

        let pi = hierarchy.stationary().unwrap();
        let reversed = rates_of(n, jumps_of(&chain).map(|(i, j, q)| (j, i, pi[i] * q / pi[j])));
        assert_near(
            &hierarchy.backward_committor(&a, &b).unwrap(),
            &dense_solve(&reversed, ends(&b, &a), 0.0),
            TOLERANCE,
        );
    }
}

#[test]
fn transient_states_have_times_and_forward_committors() {
    for seed in 0..10 {
        let (mut random, n) = (Random(seed), 60);
        let leaving = [random.ring(0..25, 20, 0..n), vec![(3, 40, 0.5)]].concat();
        let chain = rates_of(n, [leaving, random.ring(25..n, 30, 25..n)].concat());
        let (hierarchy, a, b) = (setup(&chain), set(n, |i| i == 7 || i == 30), set(n, |i| i == 50));
        assert_close(
            &hierarchy.passage_times(&a).unwrap(),
            &dense_solve(&chain, |i| a[i].then_some(0.0), 1.0),
            TOLERANCE,
        );
        assert_near(&hierarchy.committor(&a, &b).unwrap(), &dense_solve(&chain, ends(&a, &b), 0.0), TOLERANCE);
    }
}

#[test]
fn the_reactive_flux_is_conserved() {
    for name in ["tandem_queue", "stirred_wells", "lattice"] {
        let (chain, n) = (gallery::chain(name, 900).unwrap(), 900);
        let (hierarchy, a, b) = (setup(&chain), set(n, |i| i % 30 < 5), set(n, |i| i % 30 > 24));
        let flux = hierarchy.reactive_flux(&a, &b).unwrap();
        let (mut into, mut out_of) = (vec![0.0; n], vec![0.0; n]);
        let gross: std::collections::HashMap<_, _> =
            jumps_of(&chain).map(|(i, j, _)| (i, j)).zip(flux.gross()).collect();
        for ((i, j, _), &net) in jumps_of(&chain).zip(flux.net()) {
            let (there, back) = (*gross[&(i, j)], gross.get(&(j, i)).map_or(0.0, |flux| **flux));
            assert_eq!(net, (there - back).max(0.0));
            out_of[i] += there;
            into[j] += there;
        }
        let on = |values: &[f64], set: &[bool]| -> Vec<f64> { (0..n).filter(|&i| set[i]).map(|i| values[i]).collect() };
        let between = set(n, |i| !a[i] && !b[i]);
        assert_close(&on(&into, &between), &on(&out_of, &between), 2.0 * TOLERANCE);
        let totals = [on(&out_of, &a), on(&into, &b), on(&into, &a), on(&out_of, &b)].map(|part| part.iter().sum());
        assert_close(&totals, &[flux.total(), flux.total(), 0.0, 0.0], 2.0 * TOLERANCE);

        // Transitions alternate, so the two rates fill the time between two transitions from A to B.
        let back = hierarchy.reactive_flux(&b, &a).unwrap();
        let period = 1.0 / flux.rate() + 1.0 / back.rate();
        assert_close(&[back.total(), 1.0 / period], &[flux.total(); 2], 2.0 * TOLERANCE);
    }
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let (chain, n) = (gallery::chain("tandem_queue", 160 * 160).unwrap(), 160 * 160);
    let [one, three] = [1, 3].map(|threads| {
        let hierarchy = Hierarchy::new(&chain, Options::new().set_int("threads", threads).unwrap()).unwrap();
        hierarchy.committor(&set(n, |i| i == 0), &set(n, |i| i >= n - 160)).unwrap()
    });
    assert!(one == three);
}
