//! The aggregates of all levels, and whether they still fit a distribution that has changed.

use std::sync::Arc;

use super::tuning::STALE;
use crate::machine::{Buffer, worst};
use crate::numbers::Span;
use crate::sparse::Partition;

/// For each level from the finest on: its aggregates, and how far the flux has moved within them since they were chosen.
#[derive(Clone, Default)]
pub(crate) struct Aggregation(Vec<(Arc<Partition>, f64)>);

impl Aggregation {
    pub(crate) fn depth(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn get(&self, depth: usize) -> Option<&Arc<Partition>> {
        self.0.get(depth).map(|level| &level.0)
    }

    /// Adds aggregates that have just been chosen.
    pub(crate) fn push(&mut self, partition: Arc<Partition>) {
        self.0.push((partition, 0.0));
    }

    /// The levels that still fit once ln π has `moved`, if it has, and the logarithms of the jumps by a spread of `jumps`.
    pub(crate) fn aged(&self, moved: Option<&[f32]>, jumps: f64) -> Self {
        let mut spans = Buffer::<[f32; 2]>::default();
        let levels = self.0.iter().enumerate().map(|(depth, (partition, drift))| {
            if let Some(moved) = moved {
                let span = |i: usize| Span(if depth == 0 { [moved[i]; 2] } else { spans[i] });
                spans = partition.fold(Span::EMPTY.0, |all, i| Span(all).and(span(i)).0);
            }
            (partition.clone(), drift + jumps + spans.iter().map(|&span| Span(span).width()).fold(0.0, worst))
        });
        Self(levels.take_while(|level| level.1 <= STALE).collect())
    }
}
