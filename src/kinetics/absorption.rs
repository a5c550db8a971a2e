//! The closed class in which a reducible chain is absorbed, and the time that this takes.

use std::fmt;
use std::sync::Arc;

use crate::call;
use crate::chain::{Chain, Components};
use crate::error::{Result, fail};
use crate::machine::{PagePool, guarded, memory, threads};
use crate::numbers::{Positive, Wide, wide};
use crate::options::Options;
use crate::plan::{Answer, Quantity, Resolvent, share};
use crate::progress::Monitor;
use crate::ranks::Ranks;
use crate::reducible::limit;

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
    pub(super) chain: Chain,
    pub(super) options: Options,
    pub(super) labels: Vec<Option<u32>>,
    pub(super) count: usize,
    pub(super) found: Found,
}

#[derive(Clone)]
pub(super) enum Found {
    /// The communicating classes of a chain on one rank, and the number of each closed class among them.
    Classes(Arc<Components>, Vec<u32>),
    /// The absorption of a distributed chain as a whole, which only the first rank has.
    Gathered(Option<Arc<Absorption>>),
}

impl Found {
    pub(super) fn whole(&self) -> Option<&Absorption> {
        if let Self::Gathered(whole) = self { whole.as_deref() } else { None }
    }
}

impl Absorption {
    /// Finds the closed classes, in linear time. The `options` serve every later call.
    pub fn new(chain: &Chain, options: &Options) -> Result<Self> {
        if !chain.ranks().is_alone() {
            return Self::gathered(chain, options);
        }
        let find = || {
            let transitions = &chain.stand_in().outgoing;
            let components = Components::new(transitions, |_| true);
            let closed = components.closed(transitions);
            let mut labels = memory::filled(transitions.rows(), None);
            for (label, &class) in (0..).zip(&closed) {
                components.members(class as usize).iter().for_each(|&i| labels[i as usize] = Some(label));
            }
            labels.truncate(chain.states());
            Ok(Self {
                chain: chain.clone(),
                options: options.clone(),
                labels,
                count: closed.len(),
                found: Found::Classes(Arc::new(components), closed),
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
        self.count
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

    /// The distribution that the chain tends to (on average, if it is periodic) from `start`, which need not be normalised.
    /// It takes one solve on the transient states, however many closed classes there are.
    pub fn limit(&self, start: &[f64]) -> Result<Vec<f64>> {
        self.estimate_limit(start)?.checked()
    }

    pub(crate) fn estimate_probabilities(&self, class: usize) -> Result<Answer<Vec<f64>>> {
        if !self.ranks().is_alone() {
            return self.gathered_vectors(("absorption probabilities", class), None, |whole, _| {
                whole.estimate_probabilities(class)
            });
        }
        if class >= self.count() {
            fail!(
                InvalidArgument,
                "there is no closed class {class}; the closed classes are 0 to {}",
                self.count() - 1
            );
        }
        self.run(|monitor| {
            let mut ends = memory::zeros(self.chain.stand_in().states());
            self.members(class).iter().for_each(|&i| ends[i as usize] = Wide::ONE);
            let answer = self.resolvent().solve(Quantity::Probability, ends, &share(&self.options, 0.0, 1), monitor)?;
            Ok(answer
                .on_first(self.states())
                .judged("the absorption probabilities", &self.chain, self.options.tolerance)
                .probabilities())
        })
    }

    pub(crate) fn estimate_times(&self) -> Result<Answer<Vec<f64>>> {
        if !self.ranks().is_alone() {
            return self.gathered_vectors(("absorption times", 0), None, |whole, _| whole.estimate_times());
        }
        self.run(|monitor| {
            let answer = self.resolvent().solve(
                Quantity::Duration,
                memory::zeros(self.chain.stand_in().states()),
                &share(&self.options, 0.0, 1),
                monitor,
            )?;
            Ok(answer
                .on_first(self.states())
                .judged("the absorption times", &self.chain, self.options.tolerance)
                .doubles("time", self.chain.base, self.options.tolerance))
        })
    }

    pub(crate) fn estimate_limit(&self, start: &[f64]) -> Result<Answer<Vec<f64>>> {
        if !self.ranks().is_alone() {
            return self.gathered_vectors(("a limit distribution", 0), Some(start), Self::estimate_limit);
        }
        self.chain.check_distribution(start, "the start")?;
        self.run(|monitor| {
            let whole = self.chain.stand_in();
            let walkers = threads::tabulate(whole.states(), |i| start.get(i).map_or(Wide::ZERO, |&p| Wide::of(p)));
            let answer = limit(whole, self.classes(), walkers, &self.options, monitor)?;
            let mut answer = answer.map(|(limit, _)| limit).on_first(self.states());
            if self.chain.has_auxiliary_state() {
                wide::normalise(&mut answer.value);
            }
            Ok(answer.judged("the limit distribution", &self.chain, self.options.tolerance).probabilities())
        })
    }

    pub(super) fn run<T: Send>(&self, job: impl FnOnce(&Monitor) -> Result<T> + Send) -> Result<T> {
        // Classes are solved one after the other, so only a large one can use threads.
        let transitions = &self.chain.stand_in().outgoing;
        let (components, _) = self.classes();
        let largest = (0..components.count()).map(|class| components.members(class).len()).max().unwrap_or(1);
        call::run(&self.options, largest * transitions.work().div_ceil(transitions.rows()), job)
    }

    fn resolvent(&self) -> Resolvent<'static> {
        Resolvent::on_classes(&self.chain.stand_in().outgoing, self.classes().0)
    }

    fn members(&self, class: usize) -> &[u32] {
        let (components, closed) = self.classes();
        components.members(closed[class] as usize)
    }

    /// The communicating classes of a chain on one rank, and the numbers of the closed ones.
    pub(super) fn classes(&self) -> (&Arc<Components>, &[u32]) {
        let Found::Classes(components, closed) = &self.found else { unreachable!("a distributed chain is gathered") };
        (components, closed)
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        self.chain.ranks()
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
