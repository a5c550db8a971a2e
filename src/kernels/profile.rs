//! Long rows, stored densely from their first entry to their last, so that a product needs no indices.
#![allow(clippy::needless_range_loop, reason = "the indices name registers")]

use std::ops::Range;

use super::csr::{Csr, RowsMut, lengths_to_offsets};
use super::lanes::{LANES, Lanes, Mass, simd};
use super::memory::{self, Buffer};
use super::threads;

/// Rows that are stored together. With four vectors their numbers just fill the registers.
const ROWS: usize = 3;

/// Blocks of rows that can work side by side, each on a copy of the result.
const BLOCKS: usize = 4;

/// Four consecutive entries of each of four vectors.
type Runs = [Lanes<f64>; LANES];

pub(crate) struct Profile {
    /// For each group of rows: its first run of columns, and where its runs are stored.
    firsts: Buffer<u32>,
    offsets: Buffer<u32>,
    runs: Buffer<[Lanes<f64>; ROWS]>,
    pub(crate) row_sums: Buffer<f64>,
}

impl Profile {
    /// From sorted rows. `None` if it would take more than `most` numbers.
    pub(crate) fn new(matrix: &Csr<f64>, most: usize) -> Option<Self> {
        let (n, groups) = (matrix.rows(), matrix.rows().div_ceil(ROWS));
        let rows = |group: usize| ROWS * group..n.min(ROWS * (group + 1));
        let ends = |group: usize| rows(group).flat_map(|i| [matrix.neighbours(i).first(), matrix.neighbours(i).last()]).flatten().map(|j| j / LANES as u32);
        let firsts = threads::tabulate(groups, |group| ends(group).min().unwrap_or(0));
        let mut offsets = threads::tabulate(groups + 1, |group| ends(group).max().map_or(0, |last| last + 1 - firsts[group]));
        if offsets.iter().map(|&length| ROWS * LANES * length as usize).sum::<usize>() > most {
            return None;
        }
        lengths_to_offsets(&mut offsets);
        let (mut runs, mut sums) = (memory::scratch::<[Lanes<f64>; ROWS]>(offsets[groups] as usize), memory::zeros::<[f64; ROWS]>(groups));
        threads::for_blocks(groups, groups.div_ceil(4 * BLOCKS), (RowsMut::new(&offsets, &mut runs), &mut sums[..]), |groups, (mut runs, sums)| {
            for (local, group) in groups.enumerate() {
                let (runs, first) = (runs.row(local), firsts[group] as usize);
                runs.fill([Lanes::ZERO; ROWS]);
                for i in rows(group) {
                    let row = i % ROWS;
                    matrix.row(i).for_each(|(j, value)| runs[j / LANES - first][row].0[j % LANES] = value);
                    sums[local][row] = matrix.row_sum(i);
                }
            }
        });
        Some(Self { firsts, offsets, runs, row_sums: threads::copied(&sums.as_flattened()[..n]) })
    }

    /// The products of the matrix, or of its transpose, with four vectors whose entries `x(vector, state)` gives.
    pub(crate) fn times(&self, transposed: bool, x: impl Fn(usize, usize) -> f64 + Sync) -> [Buffer<f64>; LANES] {
        let (n, groups) = (self.row_sums.len(), self.firsts.len());
        let length = (n + ROWS).div_ceil(LANES);
        let entry = |v: usize, i: usize| if i < n { x(v, i) } else { 0.0 };
        let x = threads::tabulate(length, |run| std::array::from_fn(|v| Lanes::from_fn(|lane| entry(v, LANES * run + lane))));
        let block = |groups: Range<usize>, ()| {
            let mut y = memory::zeros::<Runs>(length);
            groups.for_each(|group| if transposed { self.push(group, &x, &mut y) } else { self.pull(group, &x, &mut y) });
            y
        };
        let y = threads::fold(groups, groups.div_ceil(BLOCKS), (), block, |mut a, b| {
            a.as_flattened_mut().iter_mut().zip(b.as_flattened()).for_each(|(a, &b)| *a += b);
            a
        });
        std::array::from_fn(|v| threads::tabulate(n, |i| y[i / LANES][v].0[i % LANES]))
    }

    fn group(&self, group: usize) -> (usize, &[[Lanes<f64>; ROWS]]) {
        (self.firsts[group] as usize, &self.runs[self.offsets[group] as usize..self.offsets[group + 1] as usize])
    }

    /// Adds the rows of a group, each times its entry of x, to y.
    fn push(&self, group: usize, x: &[Runs], y: &mut [Runs]) {
        simd! {
            let (first, runs) = self.group(group);
            let factors: [[f64; ROWS]; LANES] = std::array::from_fn(|v| std::array::from_fn(|row| x[(ROWS * group + row) / LANES][v].0[(ROWS * group + row) % LANES]));
            for (&run, sums) in runs.iter().zip(&mut y[first..]) {
                for (sum, factors) in sums.iter_mut().zip(factors) {
                    *sum = sum.plus_times::<FUSED>(run[0], factors[0]).plus_times::<FUSED>(run[1], factors[1]).plus_times::<FUSED>(run[2], factors[2]);
                }
            }
        }
    }

    /// Sets the entries of y for the rows of a group.
    fn pull(&self, group: usize, x: &[Runs], y: &mut [Runs]) {
        simd! {
            let (first, runs) = self.group(group);
            let mut sums = [[Lanes::<f64>::ZERO; ROWS]; LANES];
            for (run, x) in runs.iter().zip(&x[first..]) {
                for v in 0..LANES {
                    for row in 0..ROWS {
                        sums[v][row] = Lanes::from_fn(#[inline(always)] |lane| sums[v][row].0[lane].plus_times::<FUSED>(run[row].0[lane], x[v].0[lane]));
                    }
                }
            }
            for (v, sums) in std::hint::black_box(sums).into_iter().enumerate() {
                (ROWS * group..).zip(sums).for_each(|(i, sum)| y[i / LANES][v].0[i % LANES] = sum.0.iter().sum());
            }
        }
    }
}
