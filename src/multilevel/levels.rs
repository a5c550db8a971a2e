//! The frozen hierarchy: a generator and its π on every level.
//!
//! Summing flux and π over aggregates gives a Markov chain again, with the summed π. Built on the
//! time-reversed chain, the same aggregates serve densities.

use std::sync::{Arc, OnceLock};

use faer::{Mat, MatRef};

use super::{Aggregation, Flux, aggregate, visits};
use crate::elimination::{Order, Plan, Solver};
use crate::error::Result;
use crate::kernels::contract::contract;
use crate::kernels::csr::Csr;
use crate::kernels::generator::{Generator, Restriction};
use crate::kernels::lanes::{Lanes, Panel, Real};
use crate::kernels::memory::Buffer;
use crate::kernels::panels::{self, Source};
use crate::kernels::partition::Partition;
use crate::kernels::wide::{Positive, Wide};
use crate::kernels::{random, residual, threads};
use crate::progress::Monitor;

/// The most that a coarse correction is lengthened. Across a bottleneck it needs no lengthening, so this must stay well below 2.
pub(crate) const OVER_CORRECTION: f64 = 1.7;

/// What a cycle needs of a level, in one precision.
pub(crate) struct Numbers<T: Real> {
    pub(crate) generator: Generator<T>,
    /// Times [`Real::LIFT`].
    pub(crate) weights: Buffer<T>,
    /// `None` on the coarsest level.
    pub(super) restriction: Option<Restriction<T>>,
}

pub(crate) struct Level {
    /// Its rates are these times `scale`.
    pub(crate) jumps: Arc<Csr<f64>>,
    scale: f64,
    /// π times the number of states, so that it is near 1.
    pub(crate) weights: Buffer<f64>,
    /// The inverse exit rates.
    pub(crate) holding: Buffer<f64>,
    /// The aggregates, and each state's share of the π of its own; `None` on the coarsest level.
    below: Option<(Arc<Partition>, Buffer<f64>)>,
    /// The factor on the coarse correction, for stiffness that thinning has not taken away.
    pub(super) lengthening: f64,
    single: OnceLock<Numbers<f32>>,
    double: OnceLock<Numbers<f64>>,
    /// Cycles on this level for each one on the level above.
    pub(super) visits: usize,
}

/// A precision in which levels can be swept.
pub(crate) trait Precision: Real {
    fn slot(level: &Level) -> &OnceLock<Numbers<Self>>;
}

impl Precision for f64 {
    fn slot(level: &Level) -> &OnceLock<Numbers<f64>> {
        &level.double
    }
}

impl Precision for f32 {
    fn slot(level: &Level) -> &OnceLock<Numbers<f32>> {
        &level.single
    }
}

impl Level {
    fn new<S: Positive>(jumps: Arc<Csr<f64>>, exits: Buffer<f64>, scale: f64, mass: &[S]) -> Self {
        let (count, mut holding) = (S::of(mass.len() as f64), exits);
        threads::for_each(&mut holding, |_, exit| *exit = 1.0 / (*exit * scale));
        let weights = threads::map(mass, |mass| (mass * count).double());
        Self {
            jumps,
            scale,
            weights,
            holding,
            below: None,
            lengthening: 1.0,
            single: OnceLock::new(),
            double: OnceLock::new(),
            visits: 1,
        }
    }

    #[inline]
    pub(crate) fn states(&self) -> usize {
        self.weights.len()
    }

    pub(crate) fn partition(&self) -> Option<&Arc<Partition>> {
        self.below.as_ref().map(|below| &below.0)
    }

    /// They are built on first use.
    pub(crate) fn numbers<T: Precision>(&self) -> &Numbers<T> {
        // Not `get_or_init`, whose lock would be held across a parallel loop.
        if T::slot(self).get().is_none() {
            let generator = Generator::new(&self.jumps, self.scale, &self.holding);
            let restriction = self.below.as_ref().map(|(partition, shares)| generator.restriction(partition, shares));
            let _ = T::slot(self).set(Numbers {
                generator,
                weights: threads::map(&self.weights, |weight| T::of_weight(weight * T::LIFT)),
                restriction,
            });
        }
        T::slot(self).get().expect("set above")
    }

    /// The weighted products of `left` and `right`, as in [`panels::gram`].
    pub(crate) fn gram<T: Precision>(
        &self,
        left: &[Source<T>],
        right: &[Source<T>],
        wanted: impl Fn(usize, usize) -> bool + Sync,
    ) -> Mat<f64> {
        panels::gram(&self.numbers().weights, left, right, wanted) / T::LIFT
    }

    /// residual ← (L·vectors[panel] − vectors·rates)·scale, where `rates` has the four columns of that panel.
    pub(crate) fn residual<T: Real>(
        &self,
        vectors: &[Panel<f64>],
        panel: usize,
        rates: MatRef<f64>,
        scale: Lanes<f64>,
        residual: &mut [Lanes<T>],
    ) {
        residual::residual((&self.jumps, self.scale), vectors, panel, rates, scale, residual);
    }
}

/// The share of the flux that goes both ways between two aggregates which a coarse level should leave out. `fine` is the flux
/// out of a state, and `coarse` that out of an aggregate.
///
/// Aggregates are stiffer than the states they stand for, but only in diffusion: their drift is right. The more flux
/// they hide inside, the stiffer they are. Across a bottleneck they are not, so the share must stay below a half.
/// Up to there, it is `boldness` times the share that they hide.
pub(crate) fn thinning<S: Positive>(
    partition: &Partition,
    boldness: f64,
    fine: impl Fn(usize) -> S,
    coarse: impl Fn(usize) -> S,
) -> f64 {
    const MOST: f64 = 0.45;
    const SAMPLES: usize = 128;
    let hidden = (0..SAMPLES).map(|sample| {
        let at = (random::uniform(2, sample) * partition.count() as f64) as usize;
        let total = partition.members(at..at + 1).iter().fold(S::ZERO, |sum, &i| sum + fine(i as usize));
        (1.0 - (coarse(at) / total).double()).max(0.0)
    });
    (boldness * hidden.sum::<f64>() / SAMPLES as f64).min(MOST)
}

/// How levels are to be built.
#[derive(Clone, Copy)]
pub(crate) struct Blueprint<'a> {
    /// The aggregates of the first levels; the rest are yet to be chosen.
    pub(crate) known: &'a Aggregation,
    pub(crate) coarsest_states: usize,
    /// Bytes that the factor of the coarsest level may take.
    pub(crate) budget: f64,
    pub(crate) reversible: bool,
    /// Whether the coarse levels get their [`thinning`].
    pub(crate) thinned: bool,
}

pub(crate) struct Levels {
    pub(crate) levels: Vec<Level>,
    pub(crate) aggregation: Aggregation,
    /// The rates of all levels are in this unit, about the largest exit rate, so that their scale cannot matter.
    pub(crate) unit: f64,
    pub(crate) thinned: bool,
    pub(super) coarsest: (Plan, Solver),
    masses: Vec<Buffer<Wide>>,
}

impl Levels {
    /// From the jumps of a chain and its normalised π.
    pub(crate) fn new(mut jumps: Arc<Csr<f64>>, pi: &[Wide], blueprint: Blueprint, monitor: &Monitor) -> Result<Self> {
        /// Jumps whose unit is this near 1 are used as they stand.
        const PLAIN_UNITS: std::ops::Range<f64> = 1e-30..1e30;
        let mut exits = jumps.row_sums();
        let [slowest, fastest] = threads::extremes(&exits);
        let unit = fastest.max(f64::MIN_POSITIVE).log2().floor().exp2();
        if !PLAIN_UNITS.contains(&unit) {
            jumps = Arc::new(jumps.with_values(threads::map(&jumps.values, |q| q / unit)));
            exits = jumps.row_sums();
        }
        let scale = if PLAIN_UNITS.contains(&unit) { 1.0 / unit } else { 1.0 };
        let narrow = threads::map(pi, Wide::double);
        if (slowest / unit).is_safe() && threads::all(&narrow, f64::is_safe) {
            Self::build((jumps, exits, scale), narrow, unit, blueprint, monitor)
        } else {
            Self::build((jumps, exits, scale), threads::copied(pi), unit, blueprint, monitor)
        }
    }

    fn build<S: Positive>(
        (mut jumps, mut exits, mut scale): (Arc<Csr<f64>>, Buffer<f64>, f64),
        mut mass: Buffer<S>,
        unit: f64,
        blueprint: Blueprint,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (mut levels, mut masses, mut aggregation) = (Vec::new(), Vec::new(), blueprint.known.clone());
        loop {
            monitor.poll()?;
            if aggregation.depth() == levels.len() {
                let incoming = (!blueprint.reversible).then(|| jumps.transposed());
                let flux = Flux { outgoing: &jumps, incoming: incoming.as_ref(), mass: &mass, has_hub: false };
                aggregate(flux, |i| S::of(exits[i]), blueprint.coarsest_states, monitor)?
                    .into_iter()
                    .for_each(|new| aggregation.push(Arc::new(new)));
            }
            let Some(partition) = aggregation.get(levels.len()).cloned() else { break };
            let (sums, labels) = (partition.sums(&mass), partition.labels());
            let shares = threads::tabulate(mass.len(), |i| (mass[i] / sums[labels[i] as usize]).double());
            let mut coarse = contract(&jumps, &partition, |i| shares[i] * scale);
            let share = thinning(&partition, 1.0, |i| shares[i] * scale * exits[i], |at| coarse.row_sum(at));
            if blueprint.thinned {
                thin(&mut coarse, &sums, share);
            }
            let lengthening = if blueprint.thinned { 1.0 } else { (1.0 - share).recip().min(OVER_CORRECTION) };
            levels.push(Level {
                below: Some((partition, shares)),
                lengthening,
                ..Level::new(jumps, exits, scale, &mass)
            });
            masses.push(threads::map(&sums, S::wide));
            (exits, scale, mass) = (coarse.row_sums(), 1.0, sums);
            jumps = Arc::new(coarse);
        }
        let plan = Plan::new(
            &jumps,
            Order::new(&jumps).ending_likely(&threads::map(&mass, S::wide)),
            blueprint.budget,
            monitor,
        )?;
        let solver = Solver::new(&plan, &threads::map(&jumps.values, |q| q * scale), 0.0, None, monitor)?;
        levels.push(Level::new(jumps, exits, scale, &mass));
        let work: Vec<_> = levels.iter().map(|level| level.jumps.work()).collect();
        levels.iter_mut().zip(visits(&work)).for_each(|(level, visits)| level.visits = visits);
        Ok(Self { levels, aggregation, unit, thinned: blueprint.thinned, coarsest: (plan, solver), masses })
    }

    /// π on a coarse level, beyond the range of a double.
    pub(crate) fn stationary(&self, depth: usize) -> &[Wide] {
        &self.masses[depth - 1]
    }
}

/// Takes the same flux away from both directions, which leaves π as it is.
fn thin<S: Positive>(jumps: &mut Csr<f64>, mass: &[S], share: f64) {
    let twins = jumps.twins(&jumps.transposed_numbers());
    let back = threads::map(&twins, |twin| jumps.values.get(twin as usize).copied().unwrap_or(0.0));
    let mut back = jumps.with_values(back);
    back.update_entries(|i, j, q| (S::of(q) * mass[j] / mass[i]).double());
    threads::for_each(&mut jumps.values, |entry, q| *q = q.less(share, back.values[entry]));
}
