//! Grids, rings and queues.

use super::*;

fn path_rates(states: usize) -> Vec<Complex64> {
    real((0..states).map(|mode| birth_death_rate(states, 1.0, 1.0, mode)))
}

#[test]
fn a_shuffled_grid_has_the_rates_of_its_sides() {
    let chain = shuffled(&product(&birth_death(70, 1.0, 1.0), &birth_death(50, 1.0, 1.0)));
    for method in METHODS {
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        assert!(hierarchy.is_reversible());
        assert_log_pi(&hierarchy, |_| 0.0);
        let modes = hierarchy.solve(6).unwrap();
        assert_rates(&modes, &product_rates(&path_rates(70), &path_rates(50)));
        assert_vectors(&chain, &hierarchy, &modes);
    }
}

#[test]
fn the_vectors_of_a_path_are_cosines() {
    let n = 3000;
    for method in METHODS {
        let modes = Hierarchy::new(&birth_death(n, 1.0, 1.0), &options(method)).unwrap().solve(3).unwrap();
        for mode in 0..3 {
            let cosine =
                |i: usize| 2f64.sqrt() * (std::f64::consts::PI * (mode + 1) as f64 * (i as f64 + 0.5) / n as f64).cos();
            let f = modes.vector(mode, Form::Observable).unwrap();
            let error = (f.iter().enumerate().map(|(i, f)| (f - cosine(i)).norm_sqr()).sum::<f64>() / n as f64).sqrt();
            assert!(error < 2e-6, "{method}: mode {mode} is off by {error}");
        }
    }
}

#[test]
fn drift_on_a_torus_gives_whole_conjugate_pairs() {
    let chain = product(&ring(60, 1.3, 1.0), &ring(45, 1.5, 1.0));
    for method in METHODS {
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        assert!(!hierarchy.is_reversible());
        let modes = hierarchy.solve(3).unwrap();
        assert_eq!(modes.count(), 4);
        assert!(modes.rates().chunks(2).all(|pair| pair[0].im > 0.0 && pair[1] == pair[0].conj()));
        assert_rates(&modes, &product_rates(&ring_rates(60, 1.3, 1.0), &ring_rates(45, 1.5, 1.0)));
        assert_vectors(&chain, &hierarchy, &modes);
    }
}

#[test]
fn a_cyclic_network_of_queues_has_a_product_form() {
    let (jobs, service) = (90, [1.0, 1.3, 2.0]);
    let states: Vec<[usize; 3]> = (0..=jobs).flat_map(|a| (0..=jobs - a).map(move |b| [a, b, jobs - a - b])).collect();
    let serve = |i: usize, station: usize| {
        let mut after = states[i];
        after[station] = after[station].checked_sub(1)?;
        after[(station + 1) % 3] += 1;
        Some((i, states.binary_search(&after).unwrap(), service[station]))
    };
    let chain =
        rates_of(states.len(), (0..states.len()).flat_map(|i| (0..3).filter_map(move |station| serve(i, station))));
    for method in METHODS {
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        assert_log_pi(&hierarchy, |i| (0..3).map(|station| -(states[i][station] as f64) * service[station].ln()).sum());
    }
}

/// The weak links must lose nothing on the coarse levels, however much the strong ones do.
#[test]
fn a_cylinder_with_one_weak_direction_takes_few_cycles() {
    let chain = product(&ring(200, 1.01, 1.0), &birth_death(200, 0.98e-4, 1e-4));
    let hierarchy = Hierarchy::new(&chain, &options("multilevel")).unwrap();
    assert_log_pi(&hierarchy, |i| (i % 200) as f64 * 0.98f64.ln());
    assert!(hierarchy.report().iterations() <= 30, "{}", hierarchy.report().iterations());
}

#[test]
fn a_chain_that_mixes_fast_needs_sweeps_only() {
    let chain = (0..7).fold(ring(3, 1.0, 0.0), |chain, at| {
        product(&chain, &rates_of(3, [(0, 1, 1.0), (1, 2, 2.0), (2, 0, 1.0 + at as f64)]))
    });
    let hierarchy = Hierarchy::new(&chain, &options("auto")).unwrap();
    let digit = |i: usize, at: u32| i / 3usize.pow(6 - at) % 3;
    assert_log_pi(&hierarchy, |i| (0..7).map(|at| -[1.0, 2.0, 1.0 + f64::from(at)][digit(i, at)].ln()).sum());
}

#[test]
fn fifty_modes_and_each_prefix_agree() {
    let chain = product(&birth_death(40, 1.0, 1.0), &birth_death(40, 1.0, 1.0));
    let expected = product_rates(&path_rates(40), &path_rates(40));
    for method in METHODS {
        let hierarchy = Hierarchy::new(&chain, &options(method)).unwrap();
        for k in [1, 2, 3, 4, 5, 9, 50] {
            let modes = hierarchy.solve(k).unwrap();
            assert_eq!(modes.count(), k);
            assert_rates(&modes, &expected);
        }
    }
}

#[test]
fn a_tight_tolerance_is_met() {
    let chain = product(&birth_death(60, 1.0, 1.0), &ring(41, 1.1, 1.0));
    let expected = product_rates(&path_rates(60), &ring_rates(41, 1.1, 1.0))[0];
    for method in METHODS {
        let mut options = options(method);
        options.set_real("tolerance", 1e-12).unwrap().set_real("vector_tolerance", 1e-10).unwrap();
        let rate = Hierarchy::new(&chain, &options).unwrap().solve(1).unwrap().rates()[0];
        assert!((rate / expected - 1.0).norm() < 2e-12, "{method}: {rate}");
    }
}
