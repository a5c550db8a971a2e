//! Many modes, modes under drift and between traps, the option `which`, and the bases made from modes.

use slowmode::Status;

use super::*;

/// All rates of a birth–death chain, zero included.
fn line_rates(states: usize, up: f64, down: f64) -> Vec<Complex64> {
    real((0..states).map(|mode| if mode == 0 { 0.0 } else { birth_death_rate(states, up, down, mode) }))
}

fn observables(method: &str) -> Options {
    let mut options = options(method);
    options.set_string("vectors", "observable").unwrap();
    options
}

#[test]
fn a_hundred_modes_with_their_repetitions() {
    let (line, rates) = (birth_death(60, 1.0, 1.0), line_rates(60, 1.0, 1.0));
    let chain = product(&line, &line);
    for method in ["auto", "multilevel"] {
        let hierarchy = Hierarchy::new(&chain, &observables(method)).unwrap();
        let modes = hierarchy.solve(100).unwrap();
        assert_rates(&modes, &product_rates(&rates, &rates));
        let pi = hierarchy.stationary().unwrap();
        let vectors: Vec<_> = (0..100).map(|mode| modes.vector(mode, Form::Observable).unwrap()).collect();
        for (a, f) in vectors.iter().enumerate() {
            assert!(vectors[..a].iter().all(|g| inner(&pi, f, g).norm() < 1e-5), "{method}: mode {a} repeats another");
        }
    }
}

#[test]
fn twenty_modes_of_a_torus_with_drift() {
    let chain = product(&ring(70, 1.3, 1.0), &ring(51, 1.0, 1.1));
    let hierarchy = Hierarchy::new(&chain, &options("auto")).unwrap();
    let modes = hierarchy.solve(20).unwrap();
    assert_rates(&modes, &product_rates(&ring_rates(70, 1.3, 1.0), &ring_rates(51, 1.0, 1.1)));
    assert_vectors(&chain, &hierarchy, &modes);
}

/// Parts fail one by one, and all are mended at once. That adds the rate of mending to the rates of the failures alone.
#[test]
fn rates_that_are_ill_conditioned_under_pi() {
    let (n, mend) = (24, 0.25);
    let fail = |i: usize| 1e-3 * (n - 1 - i) as f64;
    let chain = rates_of(n, (1..n).flat_map(|i| [(i - 1, i, fail(i - 1)), (i, 0, mend)]));
    let modes = Hierarchy::new(&chain, &observables("auto")).unwrap().solve(1).unwrap();
    assert_rates(&modes, &real([mend + 1e-3]));
}

#[test]
fn rates_of_traps_need_no_factor() {
    let (torus, torus_rates) = (
        product(&ring(40, 1.2, 1.0), &ring(30, 1.0, 1.0)),
        product_rates(&ring_rates(40, 1.2, 1.0), &ring_rates(30, 1.0, 1.0)),
    );
    for tiny in [1e-20, 1e-60, 1e-200] {
        let chain = product(&ring(3, 2.0 * tiny, tiny), &torus);
        let mut options = options("multilevel");
        options.set_string("elimination_memory", "100000").unwrap();
        let hierarchy = Hierarchy::new(&chain, &options).unwrap();
        let slow = slowest(ring_rates(3, 2.0 * tiny, tiny).into_iter().skip(1));
        assert_rates(&hierarchy.solve(2).unwrap(), &slow);
        assert_rates(&hierarchy.solve(3).unwrap(), &[slow, vec![torus_rates[0]; 3]].concat());
    }
}

#[test]
fn a_rate_below_the_range_of_a_double_is_named() {
    let downhill = |i: usize| if i < 400 { [0.1, 1.0] } else { [1.0, 0.1] };
    let chain = rates_of(801, (0..800).flat_map(|i| [(i, i + 1, downhill(i)[0]), (i + 1, i, downhill(i)[1])]));
    for method in ["auto", "elimination", "multilevel"] {
        let error = Hierarchy::new(&chain, &options(method)).unwrap().solve(1).unwrap_err();
        assert_eq!(error.status(), Status::NotConverged);
        assert!(error.to_string().contains("range of a double"), "{method}: {error}");
    }
}

#[test]
fn an_oscillation_decays_more_slowly_than_the_nearest_modes() {
    for (phases, levels) in [(30, 5), (200, 90)] {
        let (turn, hop) = (phases as f64, 0.1 * (levels * levels) as f64);
        let chain = product(&ring(phases, turn, 0.01), &birth_death(levels, hop, hop));
        let mut rates = product_rates(&ring_rates(phases, turn, 0.01), &line_rates(levels, hop, hop));
        assert_eq!(rates[0].im, 0.0);
        rates.sort_by(|a, b| a.re.total_cmp(&b.re));
        let mut options = options("auto");
        options.set_string("which", "slowest").unwrap();
        let hierarchy = Hierarchy::new(&chain, &options).unwrap();
        let modes = hierarchy.solve(3).unwrap();
        assert!(modes.rates()[0].im > 6.0);
        assert_rates(&modes, &rates);
        assert_vectors(&chain, &hierarchy, &modes);
    }
}

#[test]
fn the_largest_eigenvalues_may_be_negative() {
    let mut options = options("auto");
    options.set_string("which", "largest").unwrap();
    for n in [9, 601] {
        let walk = chain_of(Kind::Weights, n, jumps_of(&ring(n, 1.0, 1.0)));
        let modes = Hierarchy::new(&walk, &options).unwrap().solve(4).unwrap();
        let angle = std::f64::consts::PI / n as f64;
        let (alternating, smooth) = (1.0 + angle.cos(), 2.0 * angle.sin().powi(2));
        assert_rates(&modes, &real([alternating, alternating, smooth, smooth]));
    }
    let refused = Hierarchy::new(&ring(9, 1.0, 1.0), &options).and_then(|hierarchy| hierarchy.solve(1));
    assert_eq!(refused.unwrap_err().status(), Status::InvalidArgument);
}

fn irregular(n: usize) -> Chain {
    rates_of(n, (0..n).flat_map(|i| [(i, (i + 1) % n, 1.0 + noise(i)), (i, (i + 3) % n, noise(n + i))]))
}

#[test]
fn observables_and_dual_densities_put_the_generator_together() {
    for (chain, n) in [(irregular(8), 8), (product(&ring(3, 1.0, 1.0), &birth_death(3, 1.0, 2.0)), 9)] {
        let modes = Hierarchy::new(&chain, &options("auto")).unwrap().solve(n - 1).unwrap();
        let duals = modes.dual_densities().unwrap();
        let entry = |i: usize, j: usize| -> Complex64 {
            let term = |m: usize| modes.rates()[m] * modes.vector(m, Form::Observable).unwrap()[i] * duals[m * n + j];
            -(0..n - 1).map(term).sum::<Complex64>()
        };
        assert!(jumps_of(&chain).all(|(i, j, q)| (entry(i, j) - q).norm() < 1e-9));
    }
}

#[test]
fn the_schur_basis_is_orthonormal_and_invariant() {
    let (chain, n) = (irregular(30), 30);
    let hierarchy = Hierarchy::new(&chain, &options("auto")).unwrap();
    let (modes, pi) = (hierarchy.solve(5).unwrap(), hierarchy.stationary().unwrap());
    let ((basis, small), width) = (modes.schur().unwrap(), modes.count() + 1);
    let x = |column: usize, i: usize| basis[column * n + i];
    for (a, b) in (0..width).flat_map(|a| (0..width).map(move |b| (a, b))) {
        assert!(((0..n).map(|i| pi[i] * x(a, i) * x(b, i)).sum::<f64>() - f64::from(a == b)).abs() < 1e-9);
        assert!(a <= b + 1 || small[a * width + b].abs() < 1e-9);
    }
    for (b, i) in (0..width).flat_map(|b| (0..n).map(move |i| (b, i))) {
        let moved: f64 = chain.jumps_from(i).map(|(j, q)| q * (x(b, j) - x(b, i))).sum();
        assert!((moved - (0..width).map(|a| x(a, i) * small[a * width + b]).sum::<f64>()).abs() < 1e-6);
    }
}

#[test]
fn each_copy_of_a_repeated_complex_rate_has_a_true_vector() {
    // Two copies of a one-way ring, with weak jumps between all states.
    for side in 3..12 {
        let (n, speed) = (2 * side, |i: usize| 1.0 + (i % side) as f64 / 7.0);
        let rings = (0..n).map(|i| (i, i - i % side + (i + 1) % side, speed(i)));
        let chain = rates_of(n, rings.chain((0..n * n).map(|at| (at / n, at % n, 0.03))));
        let mut options = Options::new();
        options.set_string("vectors", "observable").unwrap();
        let modes = Hierarchy::new(&chain, &options).unwrap().solve(n - 1).unwrap();
        for (mode, rate) in modes.rates().iter().enumerate() {
            let f = modes.vector(mode, slowmode::Form::Observable).unwrap();
            let residual = |i: usize| chain.jumps_from(i).fold(-rate * f[i], |sum, (j, q)| sum + q * (f[i] - f[j]));
            assert!((0..n).all(|i| residual(i).norm() < 1e-8), "mode {mode} of {n}");
        }
    }
}
