//! Approximate solves of L·z = r.

use super::equation::Equation;
use crate::dense::panels;
use crate::machine::{Buffer, memory, threads};
use crate::multilevel::{Cycle, Generator, Levels};
use crate::numbers::{Lanes, Panel, Positive};

/// The Gauss–Seidel sweeps in one application. More save steps of the Krylov method, and gain less from each.
const SWEEPS: usize = 4;

/// The work of a sweep and of a cycle, in passes over the transitions.
const SWEEP_PASSES: f64 = 1.0;
const CYCLE_PASSES: f64 = 10.0;

pub(crate) enum Preconditioner<'a> {
    Sweeps(Generator<f64>),
    Cycle { cycle: Cycle<'a, f64>, unit: f64, correction: Panel<f64> },
}

impl<'a> Preconditioner<'a> {
    pub(crate) fn sweeps(Equation { transitions, .. }: Equation) -> Self {
        let holding = transitions.map_rows(|i| transitions.row_sum(i).recip().kept_if(!transitions.span(i).is_empty()));
        Self::Sweeps(Generator::new(transitions, 1.0, &holding))
    }

    /// A cycle on the `levels` of an irreducible chain. It is damped unless they are thinned or the chain is `reversible`.
    pub(crate) fn cycle(levels: &'a Levels, reversible: bool) -> Self {
        let cycle = if levels.thinned || reversible { Cycle::new(levels, 0) } else { Cycle::damped(levels) };
        Self::Cycle { correction: cycle.panel(), cycle, unit: levels.unit }
    }

    /// The work of one application, in passes over the transitions.
    pub(super) fn passes(&self) -> f64 {
        if matches!(self, Self::Sweeps(_)) { SWEEPS as f64 * SWEEP_PASSES } else { CYCLE_PASSES }
    }

    pub(super) fn apply(&mut self, r: &[f64]) -> Buffer<f64> {
        match self {
            Self::Sweeps(generator) => {
                let mut z = memory::zeros(generator.room());
                (0..SWEEPS).for_each(|sweep| generator.sweep_one(r, &mut z, sweep % 2 == 0));
                z.truncate(r.len());
                z
            }
            Self::Cycle { cycle, unit, correction } => {
                cycle.apply(&panels::tabulate(r.len(), |i| Lanes::splat(r[i])), correction);
                threads::tabulate(r.len(), |i| correction[i].0[0] / *unit)
            }
        }
    }
}
