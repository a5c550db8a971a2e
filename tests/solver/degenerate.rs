//! Periodic chains, hubs and repeated rates.

use super::*;

#[test]
fn a_one_way_ring_has_the_roots_of_unity() {
    for (n, method) in [(3, "auto"), (500, "auto"), (500, "multilevel"), (5000, "elimination")] {
        let chain = chain_of(Kind::Probabilities, n, jumps_of(&shuffled(&ring(n, 1.0, 0.0))));
        assert_eq!(chain.classes().unwrap().periods(), [n]);
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        assert_log_pi(&hierarchy, |_| 0.0);
        assert_rates(&hierarchy.solve(2).unwrap(), &slowest(ring_rates(n, 1.0, 0.0).split_off(1)));
    }
}

#[test]
fn a_periodic_mode_never_decays() {
    let flip = chain_of(Kind::Probabilities, 2, [(0, 1, 1.0), (1, 0, 1.0)]);
    let modes = Hierarchy::new(&flip, &Options::new()).unwrap().solve(1).unwrap();
    assert!((modes.eigenvalues()[0] + 1.0).norm() < 1e-14);
    assert_eq!(modes.timescales(1.0), [f64::INFINITY]);
}

#[test]
fn a_hypercube_is_bipartite_and_repeats_its_slowest_rate() {
    let dimension = 11;
    let chain = chain_of(
        Kind::Weights,
        1 << dimension,
        (0..1 << dimension).flat_map(|i| (0..dimension).map(move |bit| (i, i ^ (1 << bit), 1.0))),
    );
    assert_eq!(chain.classes().unwrap().periods(), [2]);
    for method in METHODS {
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        let modes = hierarchy.solve(12).unwrap();
        assert_rates(&modes, &real([2.0; 11].into_iter().chain([4.0]).map(|flips| flips / dimension as f64)));
        assert_orthonormal(&hierarchy, &modes);
    }
}

#[track_caller]
fn assert_orthonormal(hierarchy: &Hierarchy, modes: &Modes) {
    let pi = hierarchy.stationary().unwrap();
    let vectors: Vec<_> = (0..modes.count()).map(|mode| modes.vector(mode, Form::Observable).unwrap()).collect();
    for (a, f) in vectors.iter().enumerate() {
        assert!(vectors.iter().enumerate().all(|(b, g)| (inner(&pi, f, g) - f64::from(a == b)).norm() < 1e-5));
    }
}

#[test]
fn a_star_with_a_huge_hub() {
    let leaves = 100_000;
    let chain = chain_of(Kind::Weights, leaves + 1, (1..=leaves).flat_map(|leaf| [(0, leaf, 1.0), (leaf, 0, 1.0)]));
    for method in METHODS {
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        assert_log_pi(&hierarchy, |i| if i == 0 { (leaves as f64).ln() } else { 0.0 });
        let modes = hierarchy.solve(3).unwrap();
        assert_rates(&modes, &real([1.0; 3]));
        assert_orthonormal(&hierarchy, &modes);
    }
}

#[test]
fn a_complete_graph() {
    // Rounding decides the ties, and differently for each size.
    for (n, method) in [300, 344, 372].into_iter().flat_map(|n| METHODS.map(|method| (n, method))) {
        let chain = rates_of(n, (0..n).flat_map(|i| (0..n).map(move |j| (i, j, 1.0))));
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        let modes = hierarchy.solve(5).unwrap();
        assert_rates(&modes, &real([n as f64; 5]));
        assert_orthonormal(&hierarchy, &modes);
    }
}

#[test]
fn no_copy_is_missed_among_equal_arms() {
    let (arms, length) = (13, 200);
    let state = |arm: usize, at: usize| if at == 0 { 0 } else { arm * length + at };
    let links = (0..arms).flat_map(|arm| (0..length).map(move |at| (state(arm, at), state(arm, at + 1))));
    let chain = rates_of(1 + arms * length, links.flat_map(|(i, j)| [(i, j, 1.0), (j, i, 1.0)]));
    // The hub stays at zero, so each arm is half of a path.
    let repeated = birth_death_rate(2 * length + 1, 1.0, 1.0, 1);
    for method in METHODS {
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        assert_rates(&hierarchy.solve(arms - 1).unwrap(), &real([repeated; 12]));
        let modes = hierarchy.solve(arms).unwrap();
        assert!(modes.rates()[arms - 1].re > 3.0 * repeated);
        assert_orthonormal(&hierarchy, &modes);
    }
}

#[test]
fn a_diffusive_mode_is_found_below_bottlenecks_that_coarse_levels_rank_first() {
    // Seven small states hang weakly on a long path. Aggregation keeps their rates, and raises that of the path.
    let (n, traps) = (4000, 7);
    let slowest = birth_death_rate(n, 1.0, 1.0, 1);
    let hanging =
        (0..traps).flat_map(|t| [(n + t, n / 2, slowest * (1.1 + 0.05 * t as f64)), (n / 2, n + t, slowest * 1e-3)]);
    let chain = rates_of(n + traps, jumps_of(&birth_death(n, 1.0, 1.0)).chain(hanging));
    assert_rates(&Hierarchy::new(&chain, &options("multilevel")).unwrap().solve(1).unwrap(), &real([slowest]));
}

#[test]
fn a_defective_rate_is_right_or_unconverged() {
    // Each of these jumps is needed for the double rate 3 to have a single vector.
    let chain = rates_of(3, [(0, 1, 1.0), (1, 2, 1.0), (2, 0, 4.0)]);
    for method in METHODS {
        let options = options(method);
        let modes = Hierarchy::new(&chain, &options).unwrap().solve_best_effort(2, &options).unwrap();
        let bound = if modes.report().converged() { 1e-8 } else { 1e-6 };
        assert!(modes.rates().iter().all(|rate| (rate / 3.0 - 1.0).norm() < bound), "{modes:?}");
    }
}
