//! The frozen hierarchy: a generator and its π on every level.
//!
//! Summing flux and π over aggregates gives a Markov chain again, with the summed π. Built on the
//! time-reversed chain, the same aggregates serve densities.

use std::sync::{Arc, OnceLock};

use faer::MatRef;

use super::{Flux, aggregate, visits};
use crate::elimination::{Order, Plan, Solver};
use crate::error::Result;
use crate::kernels::contract::{Partition, contract};
use crate::kernels::csr::Csr;
use crate::kernels::generator::{Generator, Restriction};
use crate::kernels::lanes::{Lanes, Panel, Real};
use crate::kernels::memory::Buffer;
use crate::kernels::wide::{Positive, Wide};
use crate::kernels::{residual, threads};
use crate::progress::Monitor;

/// What a cycle needs of a level, in one precision.
pub(crate) struct Numbers<T: Real> {
    pub(crate) generator: Generator<T>,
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
        Self { jumps, scale, weights, holding, below: None, single: OnceLock::new(), double: OnceLock::new(), visits: 1 }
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
            let _ = T::slot(self).set(Numbers { generator, weights: threads::map(&self.weights, T::of_weight), restriction });
        }
        T::slot(self).get().expect("set above")
    }

    /// residual ← (L·vectors[panel] − vectors·rates)·scale, where `rates` has the four columns of that panel.
    pub(crate) fn residual<T: Real>(&self, vectors: &[Panel<f64>], panel: usize, rates: MatRef<f64>, scale: Lanes<f64>, residual: &mut [Lanes<T>]) {
        residual::residual((&self.jumps, self.scale), vectors, panel, rates, scale, residual);
    }
}

/// The share of the flux that goes both ways between two aggregates which a coarse level with these `jumps` leaves out.
///
/// Aggregates are stiffer than the states they stand for, by about their width, but only in diffusion: their drift is right.
/// The more jumps there are for each aggregate, the higher the dimension, and the narrower the aggregates.
pub(crate) fn thinning<S: Positive>(jumps: &Csr<S>) -> f64 {
    match jumps.entries() / jumps.rows() {
        ..=7 => crate::kernels::knob("T1", 0.43),
        8..=20 => crate::kernels::knob("T2", 0.35),
        _ => crate::kernels::knob("T3", 0.25),
    }
}

/// How levels are to be built.
#[derive(Clone, Copy)]
pub(crate) struct Blueprint<'a> {
    /// The aggregates of every level, or none if they are yet to be chosen.
    pub(crate) partitions: &'a [Arc<Partition>],
    pub(crate) coarsest_states: usize,
    /// Bytes that the factor of the coarsest level may take.
    pub(crate) budget: f64,
    pub(crate) reversible: bool,
    /// Whether the coarse levels get their [`thinning`].
    pub(crate) thinned: bool,
}

pub(crate) struct Levels {
    pub(crate) levels: Vec<Level>,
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
        let (mut levels, mut masses) = (Vec::new(), Vec::new());
        loop {
            monitor.poll()?;
            let partition = if blueprint.partitions.is_empty() {
                let incoming = (!blueprint.reversible).then(|| jumps.transposed());
                let flux = Flux { outgoing: &jumps, incoming: incoming.as_ref(), mass: &mass, has_hub: false };
                aggregate(flux, blueprint.coarsest_states, monitor)?.map(Arc::new)
            } else {
                blueprint.partitions.get(levels.len()).cloned()
            };
            let Some(partition) = partition else { break };
            let (sums, labels) = (partition.sums(&mass), partition.labels());
            let shares = threads::tabulate(mass.len(), |i| (mass[i] / sums[labels[i] as usize]).double());
            let mut coarse = contract(&jumps, &partition, |i, _, q| shares[i] * scale * q);
            if blueprint.thinned {
                thin(&mut coarse, &sums);
            }
            levels.push(Level { below: Some((partition, shares)), ..Level::new(jumps, exits, scale, &mass) });
            masses.push(threads::map(&sums, S::wide));
            (exits, scale, mass) = (coarse.row_sums(), 1.0, sums);
            jumps = Arc::new(coarse);
        }
        let plan = Plan::new(&jumps, Order::new(&jumps).ending_likely(&threads::map(&mass, S::wide)), blueprint.budget, monitor)?;
        let solver = Solver::new(&plan, &threads::map(&jumps.values, |q| q * scale), 0.0, None, monitor)?;
        levels.push(Level::new(jumps, exits, scale, &mass));
        let work: Vec<_> = levels.iter().map(|level| level.jumps.work()).collect();
        levels.iter_mut().zip(visits(&work)).for_each(|(level, visits)| level.visits = visits);
        Ok(Self { levels, unit, thinned: blueprint.thinned, coarsest: (plan, solver), masses })
    }

    /// π on a coarse level, beyond the range of a double.
    pub(crate) fn stationary(&self, depth: usize) -> &[Wide] {
        &self.masses[depth - 1]
    }

    pub(crate) fn partitions(&self) -> Vec<Arc<Partition>> {
        self.levels.iter().filter_map(|level| level.partition().cloned()).collect()
    }
}

/// Takes the same flux away from both directions, which leaves π as it is.
fn thin<S: Positive>(jumps: &mut Csr<f64>, mass: &[S]) {
    let (share, twins) = (thinning(jumps) * crate::kernels::knob("TM", 1.0), jumps.twins().1);
    let back = jumps.with_values(threads::map(&twins, |twin| jumps.values.get(twin as usize).copied().unwrap_or(0.0)));
    let back = back.map_entries(|i, j, q| (S::of(q) * mass[j] / mass[i]).double());
    threads::for_each(&mut jumps.values, |entry, q| *q = q.less(share, back[entry]));
}
