//! The task of the iteration, and what its stages hand on to each other.

use crate::elimination::{Scheme, Unscaled};
use crate::machine::{Buffer, threads};
use crate::modes::scaling::DiagonalScaling;
use crate::modes::spectrum::Spectrum;
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::progress::{Monitor, Stall};
use crate::sparse::{Csr, csr};

/// A chain to find modes of.
#[derive(Clone, Copy)]
pub(in crate::modes) struct Task<'a> {
    pub(crate) transitions: &'a Csr<f64>,
    /// Normalised to sum to 1.
    pub(crate) pi: &'a [Wide],
    pub(crate) pi_error: f64,
    pub(crate) scheme: &'a Scheme,
    pub(crate) reversible: bool,
    /// Densities rather than observables.
    pub(crate) transposed: bool,
}

impl Task<'_> {
    pub(super) fn plain_scaling(self) -> DiagonalScaling {
        DiagonalScaling::new(threads::map(self.scheme.order(), |i| self.pi[i as usize].sqrt()))
    }
}

pub(super) struct Stages<'a> {
    pub(super) task: Task<'a>,
    pub(super) factor: Option<Unscaled>,
    pub(super) k: usize,
    pub(super) options: &'a Options,
    pub(super) monitor: &'a Monitor<'a>,
    pub(super) exits: Buffer<f64>,
    pub(super) fastest: f64,
    pub(super) spectrum: Spectrum,
    pub(super) shift: f64,
    /// The last shift that was known not to overshoot a rate that is still to be found.
    pub(super) safe_shift: f64,
    pub(super) retreats: usize,
    /// The least number of vectors in a block, and their number in the current stage.
    pub(super) least_block: usize,
    pub(super) block: usize,
    /// The number of changes of the diagonal scaling at this shift, and the number that the solve may still make.
    pub(super) balancings_at_shift: usize,
    pub(super) balancings_left: usize,
    /// The most real dimensions that have converged so far, and the iterations in this scaling since the next error last halved.
    pub(super) most_converged: usize,
    pub(super) stall: Stall,
    pub(super) is_ill_conditioned: bool,
    pub(super) radius: f64,
    pub(super) fills_radius: bool,
}

impl Stages<'_> {
    /// The transition rates in the diagonal scaling d: q(i→j)·d(i)/d(j).
    pub(super) fn scaled_transitions(&self, scaling: &DiagonalScaling) -> Buffer<f64> {
        let scale = threads::map(&csr::inverse(self.task.scheme.order()), |step| scaling.diagonal[step as usize]);
        self.task.transitions.map_entries(|i, j, q| (Wide::of(q) * scale[i] / scale[j]).double())
    }
}
