//! The solvers against closed forms, through the Rust interface.

mod bands;
mod calls;
#[path = "../chains/mod.rs"]
mod chains;
mod degenerate;
mod drift;
mod fronts;
mod gallery_chains;
mod gauss_seidel;
mod hard_modes;
mod hidden;
mod input;
mod long_rows;
mod modes;
mod paper;
mod planner;
mod reducible;
mod rounding;
mod small;
mod smooth;
mod stiff;

use chains::*;
use slowmode::{Chain, Complex64, Form, Hierarchy, Kind, Modes, Options};

fn options(method: &str) -> Options {
    let mut options = Options::new();
    options.set_string("method", method).unwrap().set_string("vectors", "both").unwrap();
    options
}

fn ring(states: usize, ahead: f64, back: f64) -> Chain {
    rates_of(states, (0..states).flat_map(|i| [(i, (i + 1) % states, ahead), ((i + 1) % states, i, back)]))
}

fn ring_rates(states: usize, ahead: f64, back: f64) -> Vec<Complex64> {
    let rate = |j: usize| {
        let angle = std::f64::consts::TAU * j as f64 / states as f64;
        Complex64::new(2.0 * (ahead + back) * (angle / 2.0).sin().powi(2), (ahead - back) * angle.sin())
    };
    (0..states).map(rate).collect()
}

/// The rates of a product from all the rates of its factors, zero included.
fn product_rates(a: &[Complex64], b: &[Complex64]) -> Vec<Complex64> {
    slowest(a.iter().flat_map(|x| b.iter().map(move |y| x + y)).skip(1))
}

fn slowest(rates: impl IntoIterator<Item = Complex64>) -> Vec<Complex64> {
    let mut rates: Vec<_> = rates.into_iter().collect();
    rates.sort_by(|a, b| a.norm().total_cmp(&b.norm()));
    rates
}

fn real(rates: impl IntoIterator<Item = f64>) -> Vec<Complex64> {
    rates.into_iter().map(Complex64::from).collect()
}

/// The chain with state i renamed i·7919 mod n.
fn shuffled(chain: &Chain) -> Chain {
    let n = chain.states();
    rates_of(n, jumps_of(chain).map(|(i, j, q)| (i * 7919 % n, j * 7919 % n, q)))
}

/// A number in [0, 1) that depends on `seed` alone.
fn noise(seed: usize) -> f64 {
    let mixed = (0..2).fold(seed as u64 + 1, |z, _| (z ^ (z >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    (mixed >> 11) as f64 / (1u64 << 53) as f64
}

/// The chain with the stationary distribution exp(`log_pi`) whose flux is the sum of some `loops`, each with its flux.
fn from_loops(
    states: usize,
    log_pi: impl Fn(usize) -> f64,
    loops: impl IntoIterator<Item = (Vec<usize>, f64)>,
) -> Chain {
    let mut jumps = Vec::new();
    for (path, flux) in loops {
        let flux = flux * path.iter().map(|&i| log_pi(i)).fold(f64::MAX, f64::min).exp();
        jumps.extend((0..path.len()).map(|at| (path[at], path[(at + 1) % path.len()], flux / log_pi(path[at]).exp())));
    }
    rates_of(states, jumps)
}

#[track_caller]
fn assert_rates(modes: &Modes, expected: &[Complex64]) {
    assert!(modes.count() <= expected.len());
    for (found, expected) in modes.rates().iter().zip(expected) {
        let error = Complex64::new(found.re - expected.re, found.im.abs() - expected.im.abs()).norm() / expected.norm();
        assert!(error < 2e-8, "{found} is not {expected}, in {:?}", modes.rates());
    }
}

/// `expected` may be off by a constant.
#[track_caller]
fn assert_log_pi(hierarchy: &Hierarchy, expected: impl Fn(usize) -> f64) {
    let n = hierarchy.states();
    let top = (0..n).map(&expected).fold(f64::MIN, f64::max);
    let total = top + (0..n).map(|i| (expected(i) - top).exp()).sum::<f64>().ln();
    for (i, found) in hierarchy.log_stationary().unwrap().into_iter().enumerate() {
        assert!((found - expected(i) + total).abs() < 1e-8, "ln pi({i}) is {found}, not {}", expected(i) - total);
    }
}

/// Σ π·conj(f)·g.
fn inner(pi: &[f64], f: &[Complex64], g: &[Complex64]) -> Complex64 {
    pi.iter().zip(f).zip(g).map(|((p, f), g)| p * f.conj() * g).sum()
}

/// Checks the scale of both forms of every mode, and their equations, tested against their own conjugates.
#[track_caller]
fn assert_vectors(chain: &Chain, hierarchy: &Hierarchy, modes: &Modes) {
    let pi = hierarchy.stationary().unwrap();
    for (mode, &rate) in modes.rates().iter().enumerate() {
        let (f, x) = (modes.vector(mode, Form::Observable).unwrap(), modes.vector(mode, Form::Density).unwrap());
        let g: Vec<_> = x.iter().zip(&pi).map(|(x, p)| x / p).collect();
        assert!((inner(&pi, &f, &f) - 1.0).norm() < 1e-9 && (inner(&pi, &g, &g) - 1.0).norm() < 1e-9);
        // xᵀLh = μ·xᵀh for any h, and yᵀLf = μ·yᵀf for any y.
        let pairing = |y: &[Complex64], h: &[Complex64]| {
            let flow: Complex64 = jumps_of(chain).map(|(i, j, q)| y[i] * q * (h[i] - h[j])).sum();
            (flow / rate - y.iter().zip(h).map(|(y, h)| y * h).sum::<Complex64>()).norm()
        };
        let conjugate = |v: &[Complex64]| v.iter().map(Complex64::conj).collect::<Vec<_>>();
        let weighted: Vec<_> = f.iter().zip(&pi).map(|(f, p)| f.conj() * p).collect();
        assert!(pairing(&x, &conjugate(&g)) < 1e-6 && pairing(&weighted, &f) < 1e-6, "mode {mode} misses its equation");
    }
}
