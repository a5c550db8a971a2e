//! Chains with long and dense rows, which `auto` projects on a Krylov space.

use slowmode::{Method, Status};

use super::*;

const N: usize = 701;
const REACH: usize = 200;

/// The rate of a jump by `step` places, under a Gaussian about `drift`.
fn kernel(step: isize, drift: f64) -> f64 {
    (-((step as f64 - drift) / 50.0).powi(2)).exp()
}

fn steps() -> impl Iterator<Item = isize> + Clone {
    (-(REACH as isize)..=REACH as isize).filter(|&step| step != 0)
}

/// Whirls among the states on either side of the middle, and across it with this `weight`.
fn two_halves(log_pi: impl Fn(usize) -> f64, weight: f64) -> Chain {
    let whirl = |i: usize, far: usize| {
        let across = if (i < N / 2) == (i + far < N / 2) { 1.0 } else { weight };
        (vec![i, i + far / 2, i + far], kernel(far as isize, 0.0) * across * (0.9 + 0.2 * noise(N * i + far)))
    };
    from_loops(N, log_pi, (0..N).flat_map(|i| (2..REACH.min(N - i)).map(move |far| whirl(i, far))))
}

#[test]
fn a_circulant_has_its_fourier_modes() {
    for (drift, k) in [(0.0, 1), (0.0, 4), (15.0, 2), (15.0, 4)] {
        let jumps = (0..N)
            .flat_map(|i| steps().map(move |step| (i, (i + N).wrapping_add_signed(step) % N, kernel(step, drift))));
        let rate = |wave: usize| {
            let turn = |step: isize| Complex64::cis(std::f64::consts::TAU * wave as f64 * step as f64 / N as f64);
            steps().map(|step| kernel(step, drift) * (1.0 - turn(step))).sum()
        };
        let chain = rates_of(N, jumps);
        let hierarchy = Hierarchy::new(&chain, &options("auto")).unwrap();
        assert_log_pi(&hierarchy, |_| 0.0);
        let modes = hierarchy.solve(k).unwrap();
        assert_eq!(modes.report().method, Method::Projection);
        assert_rates(&modes, &slowest((1..N).map(rate)));
        assert_vectors(&chain, &hierarchy, &modes);
    }
}

#[test]
fn stiff_chains_go_on_to_the_other_methods() {
    for (height, weight) in [(1.0, 1.0), (1.0, 1e-3), (1.0, 1e-9), (1.0, 1e-18), (40.0, 1.0)] {
        let log_pi = |i: usize| height * (i as f64 / N as f64);
        let chain = two_halves(log_pi, weight);
        let hierarchy = Hierarchy::new(&chain, &options("auto")).unwrap();
        assert_log_pi(&hierarchy, log_pi);
        assert!(weight > 1e-6 && height < 9.0 || hierarchy.report().method != Method::Projection);
        let exact = Hierarchy::new(&chain, &options("elimination")).unwrap().solve(1).unwrap();
        assert_rates(&hierarchy.solve(1).unwrap(), exact.rates());
    }
    let apart = Hierarchy::new(&two_halves(|_| 0.0, 0.0), &Options::new());
    assert_eq!(apart.unwrap_err().status(), Status::Reducible);
}
