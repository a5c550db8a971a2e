//! Coarse and censored chains, by what they preserve; and terminal and initial sets.

use slowmode::{Coarsening, Form, gallery};

use super::*;

fn from_matrix(matrix: &[f64], sets: usize) -> Chain {
    rates_of(sets, (0..sets * sets).filter(|at| at / sets != at % sets).map(|at| (at / sets, at % sets, matrix[at])))
}

#[test]
fn a_lumpable_chain_is_its_own_coarse_chain_at_any_stiffness() {
    for slow in [1.0, 1e-60] {
        let lumped = rates_of(
            3,
            [
                (0, 1, slow),
                (1, 2, slow * slow),
                (2, 0, 3.0 * slow * slow),
                (1, 0, 2.0 * slow),
                (2, 1, slow * slow),
                (0, 2, slow * slow),
            ],
        );
        let hierarchy = setup(&product(&lumped, &rates_of(100, Random(1).ring(0..100, 150, 0..100))));
        for how in [Coarsening::LocalEquilibrium, Coarsening::HummerSzabo] {
            let set_of: Vec<_> = (0..300).map(|i| Some(i / 100)).collect();
            let coarse = hierarchy.coarse_chain(&set_of, 3, how, hierarchy.options()).unwrap();
            let rates = |chain: &Chain| jumps_of(chain).map(|(.., q)| q).collect::<Vec<_>>();
            assert_close(&rates(&from_matrix(&coarse.matrix, 3)), &rates(&lumped), 1e-10);
            assert_close(&coarse.weights, &setup(&lumped).stationary().unwrap(), 1e-12);
        }
    }
}

#[test]
fn hummer_and_szabos_chain_keeps_the_integrated_correlations() {
    let plain = gallery::chain("tandem_queue", 400).unwrap();
    for chain in [plain.with_restart(0.01, None).unwrap(), plain] {
        let (hierarchy, options) = (setup(&chain), Options::new());
        let (pi, set_of): (_, Vec<_>) = (hierarchy.stationary().unwrap(), (0..400).map(|i| Some(i / 100)).collect());
        let coarse = hierarchy.coarse_chain(&set_of, 4, Coarsening::HummerSzabo, &options).unwrap();
        for t in 0..4 {
            let excess = hierarchy
                .poisson(Form::Observable, &(0..400).map(|i| f64::from(i / 100 == t)).collect::<Vec<_>>(), &options)
                .unwrap();
            let means: Vec<f64> = (0..4)
                .map(|s| (100 * s..100 * s + 100).map(|i| pi[i] * excess[i]).sum::<f64>() / coarse.weights[s])
                .collect();
            let image = |s: usize| (0..4).map(|other| coarse.matrix[4 * s + other] * (means[s] - means[other])).sum();
            let source = |s: usize| f64::from(s == t) - coarse.weights[t];
            assert_near(&[0, 1, 2, 3].map(image), &[0, 1, 2, 3].map(source), 1e-8);
        }
    }
}

#[test]
fn a_censored_chain_keeps_pi_and_the_passage_times() {
    for seed in 0..12 {
        let (mut random, options) = (Random(seed), Options::new());
        let n = 20 + random.below(300);
        let kind = if seed % 2 == 0 { Kind::Rates } else { Kind::Weights };
        let plain = chain_of(kind, n, random.ring(0..n, n / 2, 0..n));
        let chain = if seed % 3 == 0 { plain.with_restart(0.1, None).unwrap() } else { plain };
        let share = [0.05, 0.5, 0.9][random.below(3)];
        let kept: Vec<bool> = (0..n).map(|i| i < 2 || random.uniform() < share).collect();
        let on_kept = |values: Vec<f64>| -> Vec<f64> { (0..n).filter(|&i| kept[i]).map(|i| values[i]).collect() };
        let censored = chain.censored(&kept, &options).unwrap();

        let pi = on_kept(setup(&chain).stationary().unwrap());
        let total: f64 = pi.iter().sum();
        assert_close(
            &setup(&censored.chain).stationary().unwrap(),
            &pi.iter().map(|p| p / total).collect::<Vec<_>>(),
            1e-11,
        );
        let exit = |i: usize| censored.chain.jumps_from(i).map(|(_, q)| q).sum::<f64>();
        let stretch: Vec<f64> = (0..pi.len()).map(|i| censored.waiting_times[i] * exit(i)).collect();
        let times = censored.chain.reach_rewards(&set(pi.len(), |i| i == 0), Some(&stretch), &options).unwrap();
        assert_close(&times, &on_kept(chain.reach_rewards(&set(n, |i| i == 0), None, &options).unwrap()), 1e-11);
    }
}

#[test]
fn censoring_keeps_a_rare_crossing() {
    let censored = birth_death(21, 1e-10, 1.0).censored(&set(21, |i| i % 20 == 0), &Options::new()).unwrap();
    assert_close(&jumps_of(&censored.chain).map(|(.., q)| q).collect::<Vec<_>>(), &[1e-200, 1.0], 2e-10);
    assert_close(&censored.waiting_times, &[1e200, 20.0], 1e-9);
}

#[test]
fn differentiating_cells_begin_in_the_rarest_set_and_end_in_the_stable_ones() {
    // Three groups of 40 states. The first feeds the other two, which seldom return.
    let fates = [(0, 1, 0.03), (0, 2, 0.02), (1, 0, 0.001), (2, 0, 0.002)];
    let hierarchy = setup(&product(&rates_of(3, fates), &rates_of(40, Random(6).ring(0..40, 200, 0..40))));
    let sets = hierarchy.metastable_sets(3).unwrap();
    let group = |set: usize| sets.labels().iter().position(|&label| label as usize == set).unwrap() / 40;
    assert_eq!(sets.terminal_sets(0.96).unwrap().into_iter().map(group).collect::<Vec<_>>(), [1, 2]);
    assert_eq!(sets.initial_sets(2).unwrap().into_iter().map(group).collect::<Vec<_>>(), [0, 2]);
    for (per_set, count) in [(7, 21), (120, 120)] {
        let typical = sets.typical_states(per_set).unwrap();
        assert_eq!(typical.iter().flatten().count(), count);
        assert!(typical.iter().zip(sets.labels()).all(|(set, &label)| set.is_none_or(|set| set == label)));
    }
    assert_refused(sets.terminal_sets(96.0), Status::InvalidArgument, "a probability");
    assert_refused(sets.initial_sets(4), Status::InvalidArgument, "from 1 to the 3 sets");
    assert_refused(sets.typical_states(0), Status::InvalidArgument, "typical states is 0");
}

#[test]
fn a_transient_set_is_initial_unless_several_classes_are_closed() {
    let mut options = Options::new();
    options.set_string("reducible", "whole").unwrap();
    let sets = |fates: &[Jump]| {
        let chain = product(&rates_of(3, fates.iter().copied()), &birth_death(4, 1.0, 1.0));
        Hierarchy::new(&chain, &options).unwrap().metastable_sets(3).unwrap()
    };
    let one_class = sets(&[(0, 1, 0.03), (1, 2, 0.001), (2, 1, 0.002)]);
    assert_eq!(one_class.initial_sets(1).unwrap(), [one_class.labels()[0] as usize]);
    assert_refused(sets(&[(0, 1, 0.03), (0, 2, 0.02)]).initial_sets(1), Status::Reducible, "several closed classes");
}

#[test]
fn bad_questions_are_refused_by_name() {
    let (options, how) = (Options::new(), Coarsening::HummerSzabo);
    let falling = birth_death(3, 0.0, 1.0);
    let hierarchy = setup(&birth_death(3, 1.0, 2.0));
    assert_refused(
        hierarchy.coarse_chain(&[Some(0), None, Some(1)], 2, how, &options),
        Status::InvalidArgument,
        "state 1 is in no set",
    );
    assert_refused(
        setup(&falling).coarse_chain(&[Some(0), None, Some(1)], 2, how, &options),
        Status::Reducible,
        "state 2 has only transient",
    );
    assert_refused(falling.censored(&[false, false, true], &options), Status::Reducible, "closed class of state 0");
    assert_refused(falling.censored(&[false; 3], &options), Status::InvalidArgument, "is empty");
    assert_refused(
        birth_death(41, 1e-10, 1.0).censored(&set(41, |i| i % 40 == 0), &options),
        Status::NotConverged,
        "range of a double",
    );
}
