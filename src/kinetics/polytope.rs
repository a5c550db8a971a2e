//! The mixing matrices that give no negative membership, and linear programs over them.
//!
//! There is a constraint for each state and set, but only states on the hull of the points can bind. The dual simplex
//! method works on those found so far, and a pass over all states adds more when these are satisfied.

use faer::Mat;

use super::basis::{Basis, dot};
use crate::error::Result;
use crate::machine::{memory, threads};
use crate::progress::Monitor;

/// A membership this far below zero counts as zero. Raising it everywhere instead would swamp a rare set.
const SLACK: f64 = 1e-9;

/// Smaller pivots would lose too many digits.
const LEAST_PIVOT: f64 = 1e-9;

/// Bounds on one program: its passes over all states, and its pivots for each unknown.
const MOST_PASSES: usize = 60;
const PIVOTS_PER_UNKNOWN: usize = 50;

pub(super) struct Polytope<'a> {
    simplex: &'a Basis,
    /// The states that have had the least membership in some set.
    hull: Vec<u32>,
}

impl<'a> Polytope<'a> {
    pub(super) fn new(simplex: &'a Basis) -> Self {
        Self { simplex, hull: Vec::new() }
    }

    /// Raises each membership that is negative somewhere by a constant, and scales all to sum to 1 again.
    pub(super) fn make_feasible(&self, mixing: &Mat<f64>) -> Mat<f64> {
        let least = self.least(&self.simplex.bounding, mixing);
        let lifts: Vec<f64> = least.iter().map(|&(value, _)| if value < -SLACK { -value } else { 0.0 }).collect();
        let total = 1.0 + lifts.iter().sum::<f64>();
        Mat::from_fn(lifts.len(), lifts.len(), |k, s| (mixing[(k, s)] + lifts[s]) / total)
    }

    /// The feasible mixing with the largest Σ gain∘mixing in which each set keeps a `floor` of membership at its anchor, a state.
    /// It is a worse one if there is none, or if the bounds on the work end the search.
    pub(super) fn maximise(
        &mut self,
        gain: &Mat<f64>,
        (anchors, floor): (&[u32], f64),
        monitor: &Monitor,
    ) -> Result<Mat<f64>> {
        let mut vertex = Vertex::new(gain);
        let mut passes = 0;
        for _ in 0..PIVOTS_PER_UNKNOWN * vertex.edges.ncols() {
            let mixing = vertex.mixing();
            let mut least = self.least(&self.hull, &mixing);
            if passes < MOST_PASSES && !least.iter().any(|&(value, _)| value < -SLACK) {
                passes += 1;
                least = self.least(&self.simplex.bounding, &mixing);
                least.iter().filter(|(value, _)| *value < -SLACK).for_each(|&(_, i)| memory::push(&mut self.hull, i));
            }
            let row = |i: u32| self.simplex.points.row(i as usize);
            let sunk = anchors
                .iter()
                .enumerate()
                .map(|(set, &i)| (dot(row(i), mixing.col_as_slice(set)) - floor, set, i, floor));
            let all = least.iter().enumerate().map(|(set, &(value, i))| (value, set, i, 0.0)).chain(sunk);
            let Some((_, set, i, bound)) = all.filter(|each| each.0 < -SLACK).min_by(|a, b| a.0.total_cmp(&b.0)) else {
                break;
            };
            if !vertex.bind(row(i), set, bound) {
                break;
            }
            monitor.poll()?;
        }
        Ok(self.make_feasible(&vertex.mixing()))
    }

    /// For each set, the least membership among `states` and the state that has it.
    fn least(&self, states: &[u32], mixing: &Mat<f64>) -> Vec<(f64, u32)> {
        let lesser = |a: (f64, u32), b: (f64, u32)| if b.0 < a.0 { b } else { a };
        let block = |range: std::ops::Range<usize>, ()| {
            let of_set = |s: usize| {
                let column = mixing.col_as_slice(s);
                let memberships =
                    states[range.clone()].iter().map(|&i| (dot(self.simplex.points.row(i as usize), column), i));
                memberships.fold((f64::INFINITY, 0), lesser)
            };
            (0..mixing.ncols()).map(of_set).collect::<Vec<_>>()
        };
        threads::fold(states.len(), threads::BLOCK, (), block, |a, b| {
            a.into_iter().zip(b).map(|(a, b)| lesser(a, b)).collect()
        })
    }
}

/// The best mixing under as many binding constraints as it has freedoms. Matrices are flattened column by column.
struct Vertex {
    count: usize,
    mixing: Vec<f64>,
    /// For each binding constraint, the change of the mixing that loosens it by 1 and keeps the others.
    edges: Mat<f64>,
    /// The gain that is lost along each edge; never negative.
    prices: Vec<f64>,
}

impl Vertex {
    /// Under the constraints of the corners alone, each corner goes wholly to the set that gains most by it.
    fn new(gain: &Mat<f64>) -> Self {
        let count = gain.ncols();
        let (mut mixing, mut prices) = (vec![0.0; count * count], Vec::new());
        let mut edges = Mat::zeros(count * count, count * (count - 1));
        for k in 0..count {
            let owner = (1..count).fold(0, |best, s| if gain[(k, s)] > gain[(k, best)] { s } else { best });
            mixing[owner * count + k] = 1.0;
            for s in (0..count).filter(|&s| s != owner) {
                edges[(s * count + k, prices.len())] = 1.0;
                edges[(owner * count + k, prices.len())] = -1.0;
                prices.push(gain[(k, owner)] - gain[(k, s)]);
            }
        }
        Self { count, mixing, edges, prices }
    }

    fn mixing(&self) -> Mat<f64> {
        Mat::from_fn(self.count, self.count, |k, s| self.mixing[s * self.count + k])
    }

    /// Raises the membership of `point` in `set` to the `bound` along the cheapest edge. Returns whether there was an edge.
    fn bind(&mut self, point: &[f64], set: usize, bound: f64) -> bool {
        let membership = |mixing: &[f64]| dot(point, &mixing[set * self.count..]);
        let slopes: Vec<f64> = (0..self.prices.len()).map(|e| membership(self.edges.col_as_slice(e))).collect();
        let cost = |e: usize| self.prices[e] / slopes[e];
        let rising = (0..slopes.len()).filter(|&e| slopes[e] > LEAST_PIVOT);
        let Some(taken) = rising.min_by(|&a, &b| cost(a).total_cmp(&cost(b)).then(slopes[b].total_cmp(&slopes[a])))
        else {
            return false;
        };
        let edge: Vec<f64> = self.edges.col_as_slice(taken).iter().map(|x| x / slopes[taken]).collect();
        let (price, deficit) = (cost(taken), membership(&self.mixing) - bound);
        let subtract = |from: &mut [f64], factor: f64| from.iter_mut().zip(&edge).for_each(|(x, e)| *x -= factor * e);
        subtract(&mut self.mixing, deficit);
        for (e, &slope) in slopes.iter().enumerate().filter(|(_, slope)| **slope != 0.0) {
            subtract(self.edges.col_as_slice_mut(e), slope);
            self.prices[e] = (self.prices[e] - slope * price).max(0.0);
        }
        self.edges.col_as_slice_mut(taken).copy_from_slice(&edge);
        self.prices[taken] = price;
        true
    }
}
