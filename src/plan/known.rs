//! What the plan for one class starts from, and what it leaves for the next solve.

use std::sync::Arc;

use super::estimates::Shape;
use crate::elimination::{ClassFactor, Tree, Unscaled};
use crate::machine::Buffer;
use crate::multilevel::Aggregation;
use crate::numbers::Wide;
use crate::progress::{Method, Report};
use crate::stationary::{Cycles, Start};
use crate::sweeps::{Layout, Shares};

/// What earlier solves on the same pattern of transitions have learnt and built.
#[derive(Default)]
pub(crate) struct Known {
    pub(crate) start: Start,
    /// The engine that solved the previous system.
    pub(crate) engine: Option<Method>,
    /// The elimination tree.
    pub(crate) tree: Option<Arc<Tree>>,
    /// Whether a factor for π is kept for the modes which may follow. That saves them a factorisation, and costs a second triangle.
    pub(crate) keeps_factor: bool,
    pub(super) shape: Option<Shape>,
    /// A factor is known to take more work than this.
    pub(super) refused: f64,
    /// Whether sweeps that were abandoned have left the cycles a useful start.
    pub(super) sweeps_give_a_start: bool,
    pub(super) cycles: Cycles,
    pub(super) numeric: Numeric,
}

impl Known {
    /// What a setup knows: a `start`, and in a parameter sweep the `engine` and the `tree` of the previous step.
    pub(crate) fn for_stationary(
        start: Start,
        engine: Option<Method>,
        tree: Option<Arc<Tree>>,
        keeps_factor: bool,
    ) -> Self {
        Self { start, engine, tree, keeps_factor, ..Self::default() }
    }
}

/// What elimination and the sweeps have built from the values of the matrix. A new diagonal makes all of it void.
#[derive(Default)]
pub(super) struct Numeric {
    /// It serves both the equations and their transpose.
    pub(super) factor: Option<ClassFactor>,
    /// For the equations, and for their transpose.
    pub(super) layouts: [Layouts; 2],
}

/// The matrix as Gauss–Seidel sweeps read it.
#[derive(Default)]
pub(super) struct Layouts {
    /// For one right-hand side.
    pub(super) single: Option<Layout>,
    /// For a block of right-hand sides.
    pub(super) block: Option<Shares>,
    /// Whether sweeps on a block have failed, so that they are not tried again.
    pub(super) has_block_failed: bool,
}

pub(crate) struct Solution {
    /// A π is not normalised.
    pub(crate) values: Buffer<Wide>,
    pub(crate) report: Report,
    /// What the engine for a π has built, as far as it may serve the modes.
    pub(crate) tree: Option<Arc<Tree>>,
    pub(crate) factor: Option<Unscaled>,
    pub(crate) aggregation: Aggregation,
}

impl Solution {
    pub(super) fn new(values: Buffer<Wide>, report: Report) -> Self {
        Self { values, report, tree: None, factor: None, aggregation: Aggregation::default() }
    }
}
