//! Chains with a restart, against the same chains written out in full.

use slowmode::Form;

use super::*;

/// Random links, in which every tenth page has none and every eleventh only links to itself.
fn web(n: usize) -> Vec<Jump> {
    let links = Random(3).ring(0..n, 2 * n, 0..n).into_iter().filter(|&(i, ..)| i % 10 != 0 && i % 11 != 1);
    links.chain((1..n).step_by(11).filter(|i| i % 10 != 0).map(|i| (i, i, 1.0))).collect()
}

fn in_full(n: usize, restart: f64, to: &[f64]) -> Chain {
    let (links, total) = (web(n), to.iter().sum::<f64>());
    let sum = |page: usize| links.iter().filter(|link| link.0 == page).map(|link| link.2).sum::<f64>();
    let followed = links.iter().map(|&(i, j, q)| (i, j, (1.0 - restart) * q / sum(i)));
    let fresh =
        (0..n).flat_map(|i| (0..n).map(move |j| (i, j, if i % 10 == 0 { 1.0 } else { restart } * to[j] / total)));
    chain_of(Kind::Probabilities, n, followed.chain(fresh))
}

#[test]
fn pi_modes_and_kinetics_are_those_of_the_full_matrix() {
    for (n, restart, k) in [(30, 0.15, 3), (260, 0.15, 3), (260, 0.7, 24)] {
        let to: Vec<_> = (0..n).map(|i| 1.0 + (i % 3) as f64).collect();
        let links = chain_of(Kind::Weights, n, web(n));
        let (chain, mut options) = (links.with_restart(restart, Some(&to)).unwrap(), Options::new());
        assert_eq!((chain.states(), chain.jumps(), chain.classes().unwrap().sizes()), (n, links.jumps(), &[n][..]));
        options.set_string("vectors", "both").unwrap();
        let [ours, full] = [chain, in_full(n, restart, &to)].map(|chain| Hierarchy::new(&chain, &options).unwrap());
        let (a, b) = (set(n, |i| i < 2), set(n, |i| i == 20));
        let answers = |hierarchy: &Hierarchy| {
            let flux = hierarchy.reactive_flux(&a, &b).unwrap();
            let rates = hierarchy.solve(k).unwrap().rates()[..k].iter().map(|rate| rate.norm()).collect();
            let kinetics =
                [hierarchy.passage_times(&b), hierarchy.committor(&a, &b), hierarchy.backward_committor(&a, &b)];
            [
                hierarchy.stationary().unwrap(),
                kinetics.map(Result::unwrap).concat(),
                vec![flux.total(), flux.rate()],
                rates,
            ]
            .concat()
        };
        assert_close(&answers(&ours), &answers(&full), 2.0 * TOLERANCE);
        let (modes, dense) = (ours.solve(k).unwrap(), in_full(n, restart, &to));
        let [x, f] = [Form::Density, Form::Observable].map(|form| modes.vector(k - 1, form).unwrap());
        let (mut left, mut right) = (
            x.iter().map(|x| x * modes.rates()[k - 1]).collect::<Vec<_>>(),
            f.iter().map(|f| f * modes.rates()[k - 1]).collect::<Vec<_>>(),
        );
        for (i, j, q) in jumps_of(&dense) {
            (left[i], left[j], right[i]) = (left[i] - x[i] * q, left[j] + x[i] * q, right[i] - (f[i] - f[j]) * q);
        }
        assert!(left.iter().chain(&right).all(|residual| residual.norm() < 1e-6));
    }
}

#[test]
fn pagerank_of_an_irregular_graph_is_right_in_every_entry() {
    let (n, mut random) = (4000, Random(8));
    let pages: Vec<_> = (0..n).flat_map(|i| std::iter::repeat_n(i, [0, 1, 2, 25][i % 4])).collect();
    let links =
        pages.into_iter().map(|i| (i, (i / 50 * 50 + random.below(if i % 500 < 50 { 50 } else { 200 })) % n, 1.0));
    let links = chain_of(Kind::Weights, n, links);
    for to in [vec![1.0; n], (0..n).map(|i| if i < 20 { 1.0 } else { 1e-60 }).collect()] {
        let chain = links.with_restart(0.15, Some(&to)).unwrap();
        let (found, exact) = (setup(&chain), Hierarchy::new(&chain, &options("elimination")).unwrap());
        assert_eq!(found.report().method, slowmode::Method::GaussSeidel);
        assert_close(&found.stationary().unwrap(), &exact.stationary().unwrap(), TOLERANCE);
    }
}

#[test]
fn a_restart_adds_its_rate_to_every_rate() {
    let (n, restart) = (3000, 0.01);
    let hierarchy = setup(&birth_death(n, 1.0, 1.0).with_restart(restart, None).unwrap());
    let rates: Vec<_> = hierarchy.solve(2).unwrap().rates().iter().map(|rate| rate.re).collect();
    assert!(hierarchy.is_reversible());
    assert_close(&rates, &[1, 2].map(|mode| restart + birth_death_rate(n, 1.0, 1.0, mode)), TOLERANCE);
}

#[test]
fn a_restart_in_every_step_forgets_the_chain() {
    let hierarchy = setup(&chain_of(Kind::Weights, 400, web(400)).with_restart(1.0, None).unwrap());
    assert_close(&hierarchy.stationary().unwrap(), &[1.0 / 400.0; 400], TOLERANCE);
    assert_close(&[hierarchy.solve(1).unwrap().rates()[0].re], &[1.0], TOLERANCE);
}

#[test]
fn pages_that_a_personal_restart_never_reaches_are_transient() {
    // A path, with a restart to its second half.
    let n = 1000;
    let to: Vec<_> = (0..n).map(|i| f64::from(i >= n / 2)).collect();
    let chain = chain_of(Kind::Weights, n, (1..n).map(|i| (i - 1, i, 1.0))).with_restart(0.5, Some(&to)).unwrap();
    let classes = chain.classes().unwrap();
    assert_eq!((classes.count(), classes.closed_count(), classes.periods()[0]), (n / 2 + 1, 1, 1));
    let (part, pi) = (chain.restrict(&classes, 0).unwrap().0, setup(&chain).stationary().unwrap());
    assert_close(&pi, &[vec![0.0; n / 2], setup(&part).stationary().unwrap()].concat(), TOLERANCE);
    assert_close(
        &slowmode::Absorption::new(&chain, &Options::new()).unwrap().times().unwrap()[498..501],
        &[1.5, 1.0, 0.0],
        TOLERANCE,
    );
    assert_refused(setup(&chain).solve(1), Status::Reducible, "reducible=whole");
}

#[test]
fn a_bad_restart_is_named() {
    let (links, bad) = (chain_of(Kind::Weights, 2, [(0, 1, 1.0)]), Status::InvalidArgument);
    for restart in [0.0, -0.1, 1.01, f64::NAN] {
        assert_refused(links.with_restart(restart, None), bad, "above 0 and at most 1");
    }
    assert_refused(birth_death(2, 1.0, 1.0).with_restart(f64::INFINITY, None), bad, "positive and finite");
    assert_refused(links.with_restart(0.1, Some(&[0.0; 2])), bad, "zero everywhere");
    assert_refused(links.with_restart(0.1, Some(&[1.0, -1.0])), bad, "-1 at state 1");
    assert_refused(links.with_restart(0.1, Some(&[1.0])), bad, "has 1 entries");
    assert_refused(links.with_restart(0.1, None).unwrap().with_restart(0.1, None), Status::Unsupported, "already");
}
