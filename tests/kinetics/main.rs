//! Passage times, committors, fates, restarts, absorption, answers in time, gradients, metastable sets and sweeps, against closed forms and dense solves.

mod absorption;
#[path = "../chains/mod.rs"]
mod chains;
mod classes;
mod closed_forms;
mod curves;
mod dense;
mod gradients;
mod in_time;
mod linear;
mod passages;
mod reach;
mod reduced;
mod refusals;
mod restart;
mod sets;
mod survival;
mod sweeps;
mod underflow;
mod whole;

use std::fmt::Debug;

use chains::*;
use slowmode::{Chain, Hierarchy, Kind, Options, Status};

/// The default tolerance.
const TOLERANCE: f64 = 1e-8;

fn options(method: &str) -> Options {
    let mut options = Options::new();
    options.set_string("method", method).unwrap();
    options
}

fn setup(chain: &Chain) -> Hierarchy {
    Hierarchy::new(chain, &Options::new()).unwrap()
}

fn set(states: usize, holds: impl Fn(usize) -> bool) -> Vec<bool> {
    (0..states).map(holds).collect()
}

/// Each entry is within the relative `tolerance`, so a zero must be exact.
#[track_caller]
fn assert_close(values: &[f64], truth: &[f64], tolerance: f64) {
    assert_eq!(values.len(), truth.len());
    for (i, (value, truth)) in values.iter().zip(truth).enumerate() {
        assert!((value - truth).abs() <= tolerance * truth.abs(), "entry {i} is {value:e}, not {truth:e}");
    }
}

#[track_caller]
fn assert_near(values: &[f64], truth: &[f64], absolute: f64) {
    assert_eq!(values.len(), truth.len());
    for (i, (value, truth)) in values.iter().zip(truth).enumerate() {
        assert!((value - truth).abs() <= absolute, "entry {i} is {value:e}, not {truth:e}");
    }
}

#[track_caller]
fn assert_refused<T: Debug>(result: slowmode::Result<T>, status: Status, words: &str) {
    let error = result.unwrap_err();
    assert!(error.status() == status && error.message().contains(words), "{error:?}");
}

/// A linear congruential generator.
struct Random(u64);

impl Random {
    fn uniform(&mut self) -> f64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }

    fn below(&mut self, count: usize) -> usize {
        (self.uniform() * count as f64) as usize
    }

    /// A one-way ring through `states`, and `extra` further jumps from them to any of `targets`.
    fn ring(&mut self, states: std::ops::Range<usize>, extra: usize, targets: std::ops::Range<usize>) -> Vec<Jump> {
        let (first, count) = (states.start, states.len());
        let mut pairs: Vec<_> = (0..count).map(|i| (first + i, first + (i + 1) % count)).collect();
        pairs.extend((0..extra).map(|_| (first + self.below(count), targets.start + self.below(targets.len()))));
        pairs.into_iter().filter(|(i, j)| i != j).map(|(i, j)| (i, j, 0.1 + self.uniform())).collect()
    }
}

/// The u with Lu = `source` wherever it is not `fixed`, by Gauss–Jordan elimination.
fn dense_solve(chain: &Chain, fixed: impl Fn(usize) -> Option<f64>, source: f64) -> Vec<f64> {
    let n = chain.states();
    let mut rows = vec![vec![0.0; n + 1]; n];
    for (i, row) in rows.iter_mut().enumerate() {
        if let Some(value) = fixed(i) {
            (row[i], row[n]) = (1.0, value);
            continue;
        }
        row[n] = source;
        for (j, q) in chain.jumps_from(i) {
            row[i] += q;
            row[j] -= q;
        }
    }
    for k in 0..n {
        let pivot = rows[k].clone();
        for (_, row) in rows.iter_mut().enumerate().filter(|(i, _)| *i != k) {
            let factor = row[k] / pivot[k];
            row.iter_mut().zip(&pivot).for_each(|(x, p)| *x -= factor * p);
        }
    }
    (0..n).map(|i| rows[i][n] / rows[i][i]).collect()
}
