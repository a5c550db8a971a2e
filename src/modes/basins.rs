//! The basins of a chain: sets of states that only a small flux joins to a heavier set.
//!
//! The jumps are taken by falling flux, and join their states into ever larger sets. Where a jump joins two sets, its flux
//! over the mass of the lighter one is a guess at the rate at which that is left.

use super::tuning::TRAP;
use crate::machine::{memory, threads};
use crate::numbers::{Positive, Span, Wide};
use crate::sparse::{Csr, lengths_to_offsets};

pub(crate) struct Basins {
    /// The busiest state of the whole chain, and then that of each trap, deepest first.
    pub(super) cores: Vec<u32>,
    /// For each trap, the logarithm of its rate over the fastest exit rate.
    depths: Vec<f32>,
    /// The logarithm of a bound on the slowest rate, if there is a trap.
    ceiling: Option<f64>,
}

impl Basins {
    pub(crate) fn new(jumps: &Csr<f64>, pi: &[Wide]) -> Self {
        /// Fluxes are sorted into so many classes by their logarithm.
        const CLASSES: usize = 1 << 14;
        let (n, log_pi, exits) = (jumps.rows(), threads::map(pi, Wide::rough_ln), jumps.row_sums());
        let logs = jumps.map_entries(|i, _, q| log_pi[i] + Wide::of(q).rough_ln());
        let Span([least, largest]) = Span::of(&logs);
        let width = ((largest - least) / (CLASSES - 1) as f32).max(0.5);
        let class = |log: f32| (((largest - log) / width) as usize).min(CLASSES - 1);
        let mut next = memory::zeros::<u32>(CLASSES + 1);
        logs.iter().for_each(|&log| next[class(log)] += 1);
        lengths_to_offsets(&mut next);
        let mut sorted = memory::scratch::<[u32; 2]>(logs.len());
        for i in 0..n {
            for (&j, &log) in jumps.neighbours(i).iter().zip(&logs[jumps.span(i)]) {
                sorted[next[class(log)] as usize] = [i as u32, j];
                next[class(log)] += 1;
            }
        }

        // Each set is a tree, whose root holds its mass and its busiest state.
        let (mut parents, mut masses) = (threads::tabulate(n, |i| i as u32), threads::copied(pi));
        let (mut cores, mut traps, fastest) = (parents.clone(), Vec::new(), threads::extremes(&exits)[1].ln() as f32);
        let flux = |i: u32| pi[i as usize] * Wide::of(exits[i as usize]);
        let mut whole = 0;
        for &[i, j] in &sorted {
            let (a, b) = (root(&mut parents, i), root(&mut parents, j));
            if a != b {
                let (light, heavy) = if masses[a] < masses[b] { (a, b) } else { (b, a) };
                let rate = Wide::of(jumps.get(i as usize, j as usize).unwrap_or(0.0)) * pi[i as usize] / masses[light];
                if rate.rough_ln() - fastest < TRAP.ln() as f32 {
                    memory::push(&mut traps, (rate.rough_ln() - fastest, cores[light]));
                } else if flux(cores[light]) > flux(cores[heavy]) {
                    cores[heavy] = cores[light];
                }
                (parents[light], masses[heavy], whole) = (heavy as u32, masses[heavy] + masses[light], heavy);
            }
        }
        traps.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let mut ordered = memory::collect(traps.iter().map(|trap| trap.1));
        memory::push(&mut ordered, cores[whole]);
        ordered.rotate_right(1);
        // No other jump out of a trap has a flux of a higher class.
        let slack = f64::from(fastest + width) + (4.0 * n as f64 * logs.len() as f64).ln();
        let ceiling = traps.first().map(|trap| f64::from(trap.0) + slack);
        Self { cores: ordered, depths: memory::collect(traps.iter().map(|trap| trap.0)), ceiling }
    }

    /// Says so, if the slowest rate is too small for a double.
    pub(crate) fn underflow(&self) -> Option<String> {
        let exponent = (self.ceiling.filter(|&ceiling| ceiling < f64::MIN_POSITIVE.ln())? / 10f64.ln()).ceil();
        Some(format!("the slowest rate is less than 1e{exponent}, which is below the range of a double"))
    }

    /// The traps that seem to be left at less than this `share` of the fastest exit rate.
    pub(crate) fn count_below(&self, share: f64) -> usize {
        self.depths.partition_point(|&depth| f64::from(depth) < share.ln())
    }
}

fn root(parents: &mut [u32], mut i: u32) -> usize {
    while parents[i as usize] != i {
        parents[i as usize] = parents[parents[i as usize] as usize];
        i = parents[i as usize];
    }
    i as usize
}
