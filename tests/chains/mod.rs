//! Chains from their jumps, for the tests of the solvers and of the kinetics.

use slowmode::{Chain, Kind};

pub const METHODS: [&str; 3] = ["auto", "multilevel", "elimination"];

pub type Jump = (usize, usize, f64);

pub fn chain_of(kind: Kind, states: usize, jumps: impl IntoIterator<Item = Jump>) -> Chain {
    let (from, (to, values)): (Vec<_>, (Vec<_>, Vec<_>)) = jumps.into_iter().map(|(i, j, q)| (i, (j, q))).unzip();
    Chain::from_triplets(states, &from, &to, &values, 0, kind).unwrap()
}

pub fn rates_of(states: usize, jumps: impl IntoIterator<Item = Jump>) -> Chain {
    chain_of(Kind::Rates, states, jumps)
}

pub fn jumps_of(chain: &Chain) -> impl Iterator<Item = Jump> {
    (0..chain.states()).flat_map(|i| chain.jumps_from(i).map(move |(j, q)| (i, j, q)))
}

pub fn birth_death(states: usize, up: f64, down: f64) -> Chain {
    rates_of(states, (1..states).flat_map(|i| [(i - 1, i, up), (i, i - 1, down)]))
}

pub fn birth_death_rate(states: usize, up: f64, down: f64, mode: usize) -> f64 {
    let angle = std::f64::consts::PI * mode as f64 / (2 * states) as f64;
    (up.sqrt() - down.sqrt()).powi(2) + 4.0 * (up * down).sqrt() * angle.sin().powi(2)
}

/// Two independent chains, whose rates add. State (i, j) is number i·|b| + j.
pub fn product(a: &Chain, b: &Chain) -> Chain {
    let (m, n) = (a.states(), b.states());
    let first = jumps_of(a).flat_map(|(i, j, q)| (0..n).map(move |at| (i * n + at, j * n + at, q)));
    let second = jumps_of(b).flat_map(|(i, j, q)| (0..m).map(move |at| (at * n + i, at * n + j, q)));
    rates_of(m * n, first.chain(second))
}
