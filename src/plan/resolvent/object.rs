//! The solver as its callers see it: built once, and then asked for any number of right-hand sides.

use std::sync::Arc;

use super::distributed::{DistributedPass, OpenSystem};
use super::large::LargeClasses;
use super::pass::{Pass, Quantity};
use crate::chain::{Components, Paths};
use crate::error::Result;
use crate::machine::Buffer;
use crate::numbers::Wide;
use crate::options::Options;
use crate::plan::answer::Answer;
use crate::progress::Monitor;
use crate::sparse::Csr;

/// (L + D)⁻¹ on the *free* states of a chain. The other states hold boundary values.
///
/// From each free state the chain must surely be killed, or reach a state that is not free. A closed class on which D is
/// zero counts as not free, but on several ranks a duration or a reward needs the caller to exclude it.
///
/// On several ranks every call is collective, and all vectors cover the ghost states too.
pub(crate) struct Resolvent<'a> {
    transitions: Arc<Csr<f64>>,
    free: FreeStates,
    /// The killing rate D of each state; empty if it is zero.
    diagonal: Buffer<f64>,
    /// The π of the chain, if it is irreducible. It spares the cycles a solve while D is zero.
    pi: Option<&'a [Wide]>,
    /// What is kept from solve to solve on one rank, and on several.
    large: LargeClasses,
    open: Option<Box<OpenSystem>>,
}

enum FreeStates {
    Classes(Arc<Components>),
    /// On several ranks the classes are not known, only the paths among the free states.
    Paths(Box<Paths>),
}

impl<'a> Resolvent<'a> {
    /// For one call, and with no diagonal. It keeps nothing of a class once that is solved, unless it is made [`reusable`](Self::reusable).
    pub(crate) fn new(transitions: &Arc<Csr<f64>>, is_free: impl Fn(usize) -> bool) -> Self {
        let free = if transitions.ranks().is_alone() {
            FreeStates::Classes(Arc::new(Components::new(transitions, is_free)))
        } else {
            FreeStates::Paths(Box::new(Paths::new(transitions, is_free)))
        };
        Self::on(transitions, free)
    }

    /// Likewise, where the classes of the free states are known.
    pub(crate) fn on_classes(transitions: &Arc<Csr<f64>>, components: &Arc<Components>) -> Self {
        Self::on(transitions, FreeStates::Classes(components.clone()))
    }

    /// Likewise on several ranks, where the paths among the free states are known.
    pub(crate) fn on_paths(paths: Paths) -> Self {
        Self::on(&paths.transitions.clone(), FreeStates::Paths(Box::new(paths)))
    }

    fn on(transitions: &Arc<Csr<f64>>, free: FreeStates) -> Self {
        let transitions = transitions.clone();
        Self { transitions, free, diagonal: Buffer::default(), pi: None, large: LargeClasses::default(), open: None }
    }

    pub(crate) fn with_pi(self, pi: Option<&'a [Wide]>) -> Self {
        Self { pi, ..self }
    }

    pub(crate) fn with_diagonal(mut self, diagonal: Buffer<f64>) -> Self {
        self.set_diagonal(diagonal);
        self
    }

    /// Keeps the orders, factors and layouts from call to call. The planner expects so many right-hand sides for each matrix.
    pub(crate) fn reusable(self, right_hand_sides: usize) -> Self {
        Self { large: LargeClasses::reusable(right_hand_sides), ..self }
    }

    /// Replaces D. The classes, their orders, their elimination trees and the choice of engine stay.
    pub(crate) fn set_diagonal(&mut self, diagonal: Buffer<f64>) {
        self.diagonal = diagonal;
        self.large.forget_diagonal();
        self.open = None;
    }

    /// Likewise replaces the transitions by others with the same pattern.
    pub(crate) fn set_transitions(&mut self, transitions: Arc<Csr<f64>>) {
        debug_assert!(transitions.has_pattern_of(&self.transitions));
        self.transitions = transitions;
        self.pi = None;
        self.large.forget_transitions();
        self.open = None;
    }

    /// Whether sweeps or cycles gave a part of the latest answer. If not, its only errors are rounding errors.
    pub(crate) fn has_iterated(&self) -> bool {
        self.large.has_iterated || matches!(self.free, FreeStates::Paths(_))
    }

    /// Replaces the given `values` by the answer. [`Quantity`] says what they are on the free states and on the others.
    pub(crate) fn solve(
        &mut self,
        quantity: Quantity,
        values: Buffer<Wide>,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Buffer<Wide>>> {
        Ok(self.solve_block(quantity, vec![values], options, monitor)?.map(|mut columns| columns.remove(0)))
    }

    /// The same for several `columns` of values, which share the work on each class.
    pub(crate) fn solve_block(
        &mut self,
        quantity: Quantity,
        columns: Vec<Buffer<Wide>>,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Vec<Buffer<Wide>>>> {
        let Self { transitions, free, diagonal, pi, large, open } = self;
        let pi = pi.filter(|_| diagonal.is_empty());
        match free {
            FreeStates::Classes(components) => {
                large.announce(columns.len());
                Pass { transitions, components, diagonal, quantity, pi }.run(columns, large, options, monitor)
            }
            FreeStates::Paths(paths) => {
                DistributedPass { transitions, paths, diagonal, quantity, pi }.run(columns, open, options, monitor)
            }
        }
    }
}
