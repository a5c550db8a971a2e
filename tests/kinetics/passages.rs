//! Moments of passage times, Kemeny's constant and pathways, against closed forms.

use slowmode::gallery;

use super::*;

#[test]
fn a_row_of_stages_has_the_moments_of_erlangs_law() {
    // The variance is a hundred thousand times smaller than the second moment.
    let n = 100_001;
    let chain = rates_of(n, (1..n).map(|i| (i, i - 1, 3.0)));
    let law = chain.passage_moments(None, None, 3, &Options::new()).unwrap();
    let moment = |k: usize, stages: usize| (0..k).map(|j| (stages + j) as f64 / 3.0).product();
    assert_close(&law.moments, &(0..3 * n).map(|at| moment(1 + at / n, at % n)).collect::<Vec<_>>(), TOLERANCE);
    assert_close(&law.variances, &(0..n).map(|stages| stages as f64 / 9.0).collect::<Vec<_>>(), TOLERANCE);
}

#[test]
fn steps_have_the_moments_of_the_negative_binomial_law() {
    for stay in [0.0, 1e-12, 0.3] {
        let chain = chain_of(
            Kind::Probabilities,
            50,
            (1..50).flat_map(|i| [(i, i - 1, 1.0 - stay), (i, i, stay)]).chain([(0, 0, 1.0)]),
        );
        let law = chain.passage_moments(Some(&set(50, |i| i == 0)), None, 2, &Options::new()).unwrap();
        for i in 0..50 {
            let (mean, variance) = (i as f64 / (1.0 - stay), i as f64 * stay / (1.0 - stay).powi(2));
            assert_close(&[law.moments[i], law.moments[50 + i]], &[mean, variance + mean * mean], TOLERANCE);
            assert_near(&[law.variances[i]], &[variance], TOLERANCE * (variance + TOLERANCE * mean * mean));
        }
    }
}

#[test]
fn a_gambler_who_wins_takes_a_third_of_the_difference_of_squares() {
    let n = 2000;
    for method in ["auto", "elimination", "multilevel"] {
        let (won, ruined) = (set(n + 1, |i| i == n), set(n + 1, |i| i == 0));
        let law = birth_death(n + 1, 0.5, 0.5).passage_moments(Some(&won), Some(&ruined), 1, &options(method)).unwrap();
        assert_close(&law.probabilities, &(0..=n).map(|i| i as f64 / n as f64).collect::<Vec<_>>(), TOLERANCE);
        assert_close(&law.moments[1..], &(1..=n).map(|i| (n * n - i * i) as f64 / 3.0).collect::<Vec<_>>(), TOLERANCE);
        assert!(law.moments[0].is_nan() && law.variances[0].is_nan());
    }
}

#[test]
fn a_rare_crossing_takes_as_long_as_the_way_down() {
    // Under detailed balance a path and its reverse have the same law of durations. The way up has the probability 1e-580.
    let (chain, top, bottom) = (birth_death(31, 1e-20, 1.0), set(31, |i| i == 30), set(31, |i| i == 0));
    let up = chain.passage_moments(Some(&top), Some(&bottom), 2, &Options::new()).unwrap();
    assert_close(&[up.probabilities[1], up.moments[1], up.variances[1]], &[0.0, 29.0, 29.0], TOLERANCE);
}

#[test]
fn kemenys_constant_is_the_sum_of_the_timescales() {
    for (up, down) in [(1.0, 1.0), (1.0, 3.0), (1e-30, 1.0)] {
        let rates = |states: usize| {
            (0..states).map(move |mode| if mode == 0 { 0.0 } else { birth_death_rate(states, up, down, mode) })
        };
        let truth: f64 = rates(70).flat_map(|a| rates(90).map(move |b| a + b)).skip(1).map(f64::recip).sum();
        let hierarchy = setup(&product(&birth_death(70, up, down), &birth_death(90, up, down)));
        assert_close(&[hierarchy.kemeny_constant(hierarchy.options()).unwrap()], &[truth], 1e-11);
    }
}

#[test]
fn kemenys_constant_is_the_mean_time_to_a_random_target() {
    let plain = rates_of(210, Random(4).ring(0..210, 400, 0..210));
    for chain in [plain.with_restart(0.1, None).unwrap(), plain] {
        let hierarchy = setup(&chain);
        let times = |j: usize| hierarchy.passage_times(&set(210, |i| i == j)).unwrap()[5];
        let truth: f64 = hierarchy.stationary().unwrap().iter().enumerate().map(|(j, p)| p * times(j)).sum();
        assert_close(&[hierarchy.kemeny_constant(hierarchy.options()).unwrap()], &[truth], 1e-11);
    }
}

#[test]
fn pathways_take_the_net_flux_apart() {
    for name in ["tandem_queue", "stirred_wells", "lattice"] {
        let (chain, n) = (gallery::chain(name, 144).unwrap(), 144);
        let (hierarchy, a, b) = (setup(&chain), set(n, |i| i % 12 == 0), set(n, |i| i % 12 == 11));
        let flux = hierarchy.reactive_flux(&a, &b).unwrap();
        let mut left: std::collections::BTreeMap<_, _> =
            jumps_of(&chain).map(|(i, j, _)| (i, j)).zip(flux.net().iter().copied()).collect();
        let pathways = hierarchy.pathways(&a, &b, 1.0, usize::MAX, hierarchy.options()).unwrap();
        for pathway in &pathways {
            // No path is wider, by Bellman and Ford's method.
            let mut widths: Vec<f64> = a.iter().map(|&in_a| if in_a { f64::INFINITY } else { 0.0 }).collect();
            while left.iter().fold(false, |any, (&(i, j), &flux)| {
                let wider = widths[j].max(widths[i].min(flux));
                any | (std::mem::replace(&mut widths[j], wider) < wider)
            }) {}
            let widest = (0..n).filter(|&i| b[i]).map(|i| widths[i]).fold(0.0, f64::max);
            assert_near(&[pathway.flux, pathway.share * flux.total()], &[widest; 2], 1e-10 * flux.total());
            let states = &pathway.states;
            assert!(a[states[0]] && b[states[states.len() - 1]]);
            assert_eq!(states.iter().collect::<std::collections::BTreeSet<_>>().len(), states.len());
            states.windows(2).for_each(|step| *left.get_mut(&(step[0], step[1])).unwrap() -= pathway.flux);
        }
        assert!(left.values().all(|&rest| rest >= -1e-10 * flux.total()));
        assert_close(&[pathways.iter().map(|pathway| pathway.share).sum()], &[1.0], 1e-9);
        assert_eq!(hierarchy.pathways(&a, &b, 1.0, 3, hierarchy.options()).unwrap(), pathways[..3]);
    }
}

#[test]
fn pathways_cross_a_deep_well_as_a_current_does() {
    // Within the well, the direct link and the detour through state 3 have the conductances 1 and 1/2. Its gross flux is 1e40 times the total.
    let links = [(0, 1, 1e-40), (1, 2, 1.0), (1, 3, 1.0), (3, 2, 1.0), (2, 4, 1e-40)];
    let hierarchy = setup(&rates_of(5, links.into_iter().flat_map(|(i, j, q)| [(i, j, q), (j, i, q)])));
    let pathways = hierarchy.pathways(&set(5, |i| i == 0), &set(5, |i| i == 4), 1.0, 9, hierarchy.options()).unwrap();
    assert!(pathways.len() == 2 && pathways[0].states == [0, 1, 2, 4] && pathways[1].states == [0, 1, 3, 2, 4]);
    assert_close(
        &[pathways[0].share, pathways[1].share, pathways[0].flux],
        &[2.0 / 3.0, 1.0 / 3.0, 2e-41 / 3.0],
        1e-12,
    );
}

#[test]
fn the_whole_flux_crosses_each_cut() {
    let plain = gallery::chain("tandem_queue", 225).unwrap();
    for chain in [plain.with_restart(0.05, None).unwrap(), plain] {
        let (hierarchy, a, b) = (setup(&chain), set(225, |i| i < 15), set(225, |i| i >= 210));
        let set_of: Vec<_> = (0..225).map(|i| Some(i / 75)).collect();
        let net = hierarchy.flux_between_sets(&a, &b, &set_of, 3, hierarchy.options()).unwrap().net;
        let total = hierarchy.reactive_flux(&a, &b).unwrap().total();
        assert_close(&[net[1] + net[2] - net[3] - net[6], net[2] + net[5] - net[6] - net[7]], &[total; 2], 1e-10);
    }
}

#[test]
fn bad_questions_are_refused_by_name() {
    let (chain, options, invalid) = (birth_death(3, 1.0, 2.0), Options::new(), Status::InvalidArgument);
    let (hierarchy, a, b) = (setup(&chain), set(3, |i| i == 0), set(3, |i| i == 2));
    assert_refused(chain.passage_moments(Some(&a), None, 0, &options), invalid, "the order is 0");
    assert_refused(chain.passage_moments(Some(&a), Some(&a), 1, &options), invalid, "state 0 is in both");
    assert_refused(
        birth_death(3, 1e-100, 1.0).passage_moments(Some(&b), None, 2, &options),
        Status::NotConverged,
        "1e400",
    );
    assert_refused(hierarchy.pathways(&a, &b, 1.5, 1, &options), invalid, "the share of the flux is 1.5");
    assert_refused(hierarchy.pathways(&a, &b, 1.0, 0, &options), invalid, "at least 1");
    let restarted = setup(&chain.with_restart(0.1, None).unwrap());
    assert_refused(restarted.pathways(&a, &b, 1.0, 1, &options), Status::Unsupported, "restart");
    assert_refused(setup(&birth_death(3, 0.0, 1.0)).kemeny_constant(&options), Status::Reducible, "transient");
    let large = setup(&gallery::chain("lattice", 900).unwrap());
    assert_refused(
        large.kemeny_constant(Options::new().set_real("elimination_memory", 1e3).unwrap()),
        Status::Unsupported,
        "needs a factor",
    );
}
