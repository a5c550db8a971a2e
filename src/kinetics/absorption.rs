//! Where a reducible chain ends, and when.

use std::fmt;
use std::sync::Arc;

use crate::call;
use crate::chain::{Chain, Components};
use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, PagePool, guarded, memory, threads};
use crate::numbers::{Positive, Wide, wide};
use crate::options::Options;
use crate::plan::{Answer, Quantity, System, share};
use crate::progress::Monitor;

/// A chain with its closed classes, numbered from 0 in the order that they have in [`Classes`](crate::Classes).
///
/// Each question is solved when it is asked, and fails with `NotConverged` unless every entry is right to the tolerance.
///
/// ```
/// use slowmode::{Absorption, Chain, Kind, Options};
///
/// // State 1 falls to state 0 at rate 1, and to state 2 at rate 3.
/// let chain = Chain::from_triplets(3, &[1, 1], &[0, 2], &[1.0, 3.0], 0, Kind::Rates)?;
/// let absorption = Absorption::new(&chain, &Options::new())?;
/// assert_eq!(absorption.labels(), [Some(0), None, Some(1)]);
/// assert!((absorption.probabilities(1)?[1] - 0.75).abs() < 1e-15);
/// assert!((absorption.times()?[1] - 0.25).abs() < 1e-15);
/// # Ok::<(), slowmode::Error>(())
/// ```
#[derive(Clone)]
pub struct Absorption {
    chain: Chain,
    options: Options,
    labels: Vec<Option<u32>>,
    components: Arc<Components>,
    /// The component of each closed class.
    closed: Vec<u32>,
}

impl Absorption {
    /// Finds the closed classes, in linear time. The `options` serve every later call.
    pub fn new(chain: &Chain, options: &Options) -> Result<Self> {
        let find = || {
            let (components, mut closed) = (Components::new(&chain.outgoing, |_| true), Vec::new());
            for class in (0..components.count()).filter(|&class| components.is_closed(&chain.outgoing, class)) {
                memory::push(&mut closed, class as u32);
            }
            components.sort(&mut closed);
            let mut labels = memory::filled(chain.states(), None);
            for (label, &class) in (0..).zip(&closed) {
                components.members(class as usize).iter().for_each(|&i| labels[i as usize] = Some(label));
            }
            Ok(Self {
                chain: chain.clone(),
                options: options.clone(),
                labels,
                components: Arc::new(components),
                closed,
            })
        };
        guarded(|| PagePool::default().serve(find))
    }

    /// The number of states.
    pub fn states(&self) -> usize {
        self.labels.len()
    }

    /// The number of closed classes.
    pub fn count(&self) -> usize {
        self.closed.len()
    }

    /// The closed class of each state; `None` if it is transient.
    pub fn labels(&self) -> &[Option<u32>] {
        &self.labels
    }

    /// The probability, from each state, of ending in the closed class `class`.
    pub fn probabilities(&self, class: usize) -> Result<Vec<f64>> {
        self.estimate_probabilities(class)?.checked()
    }

    /// The mean time from each state until a closed class is entered, in steps or in the unit of the rates.
    pub fn times(&self) -> Result<Vec<f64>> {
        self.estimate_times()?.checked()
    }

    /// The distribution that the chain tends to (on average, if it is periodic) from `start`, which may be in any scale.
    /// It takes one solve on the transient states, however many closed classes there are.
    pub fn limit(&self, start: &[f64]) -> Result<Vec<f64>> {
        self.estimate_limit(start)?.checked()
    }

    pub(crate) fn estimate_probabilities(&self, class: usize) -> Result<Answer<Vec<f64>>> {
        if class >= self.count() {
            fail!(
                InvalidArgument,
                "there is no closed class {class}; the closed classes are 0 to {}",
                self.count() - 1
            );
        }
        self.run(|monitor| {
            let mut ends = memory::zeros(self.states());
            self.members(class).iter().for_each(|&i| ends[i as usize] = Wide::ONE);
            let answer = self.system(Quantity::Probability).solve(ends, &share(&self.options, 0.0, 1), monitor)?;
            Ok(answer.judged("the absorption probabilities", self.options.tolerance).probabilities())
        })
    }

    pub(crate) fn estimate_times(&self) -> Result<Answer<Vec<f64>>> {
        self.run(|monitor| {
            let answer = self.system(Quantity::Duration).solve(
                memory::zeros(self.states()),
                &share(&self.options, 0.0, 1),
                monitor,
            )?;
            Ok(answer.judged("the absorption times", self.options.tolerance).times(self.chain.base))
        })
    }

    pub(crate) fn estimate_limit(&self, start: &[f64]) -> Result<Answer<Vec<f64>>> {
        if start.len() != self.states() {
            fail!(InvalidArgument, "the start has {} entries, but the chain has {} states", start.len(), self.states());
        }
        if let Some(i) = start.iter().position(|p| !(p.is_finite() && *p >= 0.0)) {
            let state = i + self.chain.base;
            fail!(
                InvalidArgument,
                "the start has {} at state {state}; entries must be finite and not negative",
                start[i]
            );
        }
        if start.iter().all(|&p| p == 0.0) {
            fail!(InvalidArgument, "the start is zero everywhere; at least one state needs a positive entry");
        }
        let limit = self.run(|monitor| self.distribute(self.masses(start, monitor)?, monitor))?;
        Ok(limit.judged("the limit distribution", self.options.tolerance))
    }

    fn run<T: Send>(&self, job: impl FnOnce(&Monitor) -> Result<T> + Send) -> Result<T> {
        call::run(&self.options, self.chain.outgoing.work(), job)
    }

    fn system(&self, quantity: Quantity) -> System<'_> {
        System { jumps: &self.chain.outgoing, components: &self.components, quantity, pi: None }
    }

    fn members(&self, class: usize) -> &[u32] {
        self.components.members(self.closed[class] as usize)
    }

    /// The probability of ending in each closed class: what starts there, and what flows in from the transient states.
    fn masses(&self, start: &[f64], monitor: &Monitor) -> Result<Answer<Buffer<Wide>>> {
        let (walkers, options) = (threads::map(start, Wide::of), share(&self.options, 0.0, 2));
        Ok(self.system(Quantity::Occupation).solve(walkers, &options, monitor)?.map(|ends| {
            let mass = |class: usize| self.members(class).iter().fold(Wide::ZERO, |sum, &i| sum + ends[i as usize]);
            let mut masses = threads::tabulate(self.count(), mass);
            wide::normalise(&mut masses);
            masses
        }))
    }

    /// Spreads the mass of each closed class by its π.
    fn distribute(&self, masses: Answer<Buffer<Wide>>, monitor: &Monitor) -> Result<Answer<Vec<f64>>> {
        let (options, mut worst) = (share(&self.options, masses.report.error, 1), 0.0);
        let mut limit = memory::filled(self.states(), 0.0);
        for (class, &mass) in masses.value.iter().enumerate().filter(|(_, mass)| **mass != Wide::ZERO) {
            let states = self.members(class);
            if let [state] = *states {
                limit[state as usize] = mass.double();
                continue;
            }
            let hierarchy = Hierarchy::set_up(&self.chain.on_states(states), &options, monitor)?;
            worst = threads::worst(worst, hierarchy.report().error);
            states.iter().zip(hierarchy.stationary()?.iter()).for_each(|(&i, &p)| limit[i as usize] = mass.times(p));
        }
        Ok(masses.map(|_| limit).plus_error(worst))
    }
}

impl fmt::Debug for Absorption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Absorption")
            .field("states", &self.states())
            .field("count", &self.count())
            .finish_non_exhaustive()
    }
}
