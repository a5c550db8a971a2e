//! Approximate solves of L·z = r.

use super::refinement::Refinement;
use crate::dense::panels;
use crate::machine::{Buffer, memory, threads};
use crate::multilevel::{Cycle, Generator, Levels};
use crate::numbers::{Lanes, Panel, Positive};
use crate::sparse::Csr;

/// The Gauss–Seidel sweeps in one application. More save steps of the Krylov method, and gain less from each.
const SWEEPS: usize = 8;

/// The work of a sweep and of a cycle, in passes over the transitions.
const SWEEP_PASSES: f64 = 1.0;
const CYCLE_PASSES: f64 = 10.0;

/// A change of direction costs alternating sweeps this share of what a step against them costs sweeps in one direction.
const TURN_COST: f64 = 0.7;

pub(crate) enum Preconditioner<'a> {
    /// With the directions that the sweeps take in turn; true is forward.
    Sweeps(Generator<f64>, [bool; 2]),
    Cycle {
        cycle: Cycle<'a, f64>,
        unit: f64,
        correction: Panel<f64>,
    },
}

impl<'a> Preconditioner<'a> {
    pub(crate) fn sweeps(refinement: &Refinement) -> Self {
        let transitions = refinement.equation.transitions;
        let holding = transitions.map_rows(|i| transitions.row_sum(i).recip().kept_if(!transitions.span(i).is_empty()));
        Self::Sweeps(Generator::new(transitions, 1.0, &holding), best_directions(transitions, &refinement.weights))
    }

    /// A cycle on the `levels` of an irreducible chain. It is damped unless they are thinned or the chain is `reversible`.
    pub(crate) fn cycle(levels: &'a Levels, reversible: bool) -> Self {
        let cycle = if levels.thinned || reversible { Cycle::new(levels, 0) } else { Cycle::damped(levels) };
        Self::Cycle { correction: cycle.panel(), cycle, unit: levels.unit }
    }

    /// The work of one application, in passes over the transitions.
    pub(super) fn passes(&self) -> f64 {
        if matches!(self, Self::Sweeps(..)) { SWEEPS as f64 * SWEEP_PASSES } else { CYCLE_PASSES }
    }

    pub(super) fn apply(&mut self, r: &[f64]) -> Buffer<f64> {
        match self {
            Self::Sweeps(generator, directions) => {
                let mut z = memory::zeros(generator.room());
                directions.iter().cycle().take(SWEEPS).for_each(|&forward| generator.sweep_one(r, &mut z, forward));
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

/// A backward sweep follows any number of steps to later states at once, and a forward sweep those to earlier states. So the
/// directions are chosen by the flux of the other steps, and of the turns between the two. The states have these `weights`.
fn best_directions(transitions: &Csr<f64>, weights: &[f64]) -> [bool; 2] {
    // For each state: the flux into it from earlier and from later states, and the share of its own that goes to later states.
    let mut fluxes = memory::zeros::<[f64; 3]>(transitions.rows());
    for (i, &weight) in weights.iter().enumerate() {
        let (mut rising, mut all) = (0.0, f64::MIN_POSITIVE);
        for (j, q) in transitions.row(i) {
            fluxes[j][usize::from(j < i)] += weight * q;
            (rising, all) = (rising + q.kept_if(j > i), all + q);
        }
        fluxes[i][2] = rising / all;
    }
    let [rises, falls, turns] = fluxes.iter().fold([0.0; 3], |[rises, falls, turns], &[risen, fallen, rising]| {
        [rises + risen, falls + fallen, turns + risen * (1.0 - rising) + fallen * rising]
    });
    let [rises, falls, turns] = [rises, falls, turns].map(|flux| transitions.ranks().sum(flux));
    if TURN_COST * turns < rises.min(falls) { [true, false] } else { [rises < falls; 2] }
}
