//! Mean first passage times and committors.

use super::distributed;
use super::time::Time;
use crate::call;
use crate::chain::{Chain, Components, Equilibrium, reached};
use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, guarded, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::{Answer, Quantity, Resolvent, share};
use crate::progress::{Monitor, Stage};

impl Hierarchy {
    /// The mean first passage time from each state to the set `target`, in steps or in the unit of the rates.
    ///
    /// Fails with `NotConverged` unless each time is right to the tolerance of the setup and fits a double, and with
    /// `Reducible` if some state cannot reach the target. The progress callback is not called.
    ///
    /// ```
    /// use slowmode::{Chain, Hierarchy, Kind, Options};
    ///
    /// // A walk on three states, at rate 1 along each edge.
    /// let chain = Chain::from_triplets(3, &[0, 1, 1, 2], &[1, 0, 2, 1], &[1.0; 4], 0, Kind::Rates)?;
    /// let hierarchy = Hierarchy::new(&chain, &Options::new())?;
    /// let (left, right) = ([true, false, false], [false, false, true]);
    /// assert!((hierarchy.passage_times(&right)?[0] - 3.0).abs() < 1e-14);
    /// assert!((hierarchy.committor(&left, &right)?[1] - 0.5).abs() < 1e-14);
    /// assert!((hierarchy.reactive_flux(&left, &right)?.rate() - 1.0 / 3.0).abs() < 1e-14);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn passage_times(&self, target: &[bool]) -> Result<Vec<f64>> {
        self.passage_times_with(target, &self.quiet_options())
    }

    /// Like [`passage_times`](Self::passage_times) with other options, whose callback can cancel it.
    pub fn passage_times_with(&self, target: &[bool], options: &Options) -> Result<Vec<f64>> {
        self.estimate_passage_times(target, options)?.checked()
    }

    /// The probability, from each state, of reaching the set `b` before the set `a`: 0 on `a` and 1 on `b`.
    ///
    /// Each entry is right to the tolerance however small it is, so for 1 minus the committor swap the sets.
    /// Fails as [`passage_times`](Self::passage_times) does.
    pub fn committor(&self, a: &[bool], b: &[bool]) -> Result<Vec<f64>> {
        self.committor_with(a, b, &self.quiet_options())
    }

    /// Like [`committor`](Self::committor) with other options.
    pub fn committor_with(&self, a: &[bool], b: &[bool], options: &Options) -> Result<Vec<f64>> {
        self.estimate_committor(a, b, Time::Forward, options)?.checked()
    }

    /// The probability, at each state, that the stationary chain was last in `a` rather than in `b`: 1 on `a` and 0 on `b`.
    /// The chain must be irreducible.
    pub fn backward_committor(&self, a: &[bool], b: &[bool]) -> Result<Vec<f64>> {
        self.backward_committor_with(a, b, &self.quiet_options())
    }

    /// Like [`backward_committor`](Self::backward_committor) with other options.
    pub fn backward_committor_with(&self, a: &[bool], b: &[bool], options: &Options) -> Result<Vec<f64>> {
        self.estimate_committor(a, b, Time::Backward, options)?.checked()
    }

    pub(crate) fn estimate_passage_times(&self, target: &[bool], options: &Options) -> Result<Answer<Vec<f64>>> {
        if !self.prepared.chain.ranks().is_alone() {
            let distributed = |chain: &Chain| distributed::passage_times(self, chain, target, options);
            return self.linear_on_ranks(("passage times", 0), options, distributed, || {
                self.gathered_passage_times(target, options)
            });
        }
        self.prepared.chain.check_set(target, "the target")?;
        self.require_reached(|i| target[i], "the target")?;
        self.run(options, |monitor| {
            // No time passes in the auxiliary state of a restart.
            let is_free = |i| target.get(i) != Some(&true);
            let takes_time = |i| target.get(i) == Some(&false);
            let times = self.expectation(Quantity::Reward, is_free, takes_time, &self.share(options, 1), monitor)?;
            Ok(self.judge(times.on_first(self.states()), "the passage times", options).doubles(
                "time",
                self.prepared.chain.base,
                options.tolerance,
            ))
        })
    }

    pub(crate) fn estimate_committor(
        &self,
        a: &[bool],
        b: &[bool],
        time: Time,
        options: &Options,
    ) -> Result<Answer<Vec<f64>>> {
        if !self.prepared.chain.ranks().is_alone() {
            let distributed = |chain: &Chain| distributed::committor(self, chain, [a, b], time, options);
            let gathered = || self.gathered_committor([a, b], time, options);
            return self.linear_on_ranks(("a committor", time as usize), options, distributed, gathered);
        }
        self.check_pair(a, b)?;
        match time {
            Time::Forward => self.require_reached(|i| a[i] || b[i], "A or B")?,
            Time::Backward => self.prepared.equilibrium.require_irreducible("the backward committor")?,
        }
        self.run(options, |monitor| {
            let committor = self.wide_committor(a, b, time, &self.share(options, 1), monitor)?;
            Ok(self.judge(committor.on_first(self.states()), "the committor", options).probabilities())
        })
    }

    pub(crate) fn run<T: Send>(&self, options: &Options, job: impl FnOnce(&Monitor) -> Result<T> + Send) -> Result<T> {
        let chain = &self.prepared.chain;
        call::collectively(chain.ranks(), ("a solve", 0), options, chain.stand_in().outgoing.work(), |monitor| {
            monitor.report(Stage::Setup, 0, f64::INFINITY)?;
            job(monitor)
        })
    }

    /// A committor between two sets that have been validated. Its error does not yet include the error of π. It has an
    /// entry for the auxiliary state of a restart.
    pub(super) fn wide_committor(
        &self,
        a: &[bool],
        b: &[bool],
        time: Time,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Buffer<Wide>>> {
        let (zero, one) = if time == Time::Forward { (a, b) } else { (b, a) };
        // A reversible chain is its own time reversal.
        let quantity =
            if time == Time::Forward || self.is_reversible() { Quantity::Probability } else { Quantity::Occupation };
        let has = |set: &[bool], i: usize| set.get(i) == Some(&true);
        self.expectation(quantity, |i| !(has(zero, i) || has(one, i)), |i| has(one, i), options, monitor)
    }

    /// Solves one linear system on the free states, for a reward or a boundary value of 1 where `is_one` holds. States
    /// are numbered as the caller numbers them. `Quantity::Occupation` gives a backward committor: the occupation time
    /// of the stationary flux out of the `is_one` states, divided by π, is the probability of having come from those
    /// states.
    fn expectation(
        &self,
        quantity: Quantity,
        is_free: impl Fn(usize) -> bool,
        is_one: impl Fn(usize) -> bool + Sync,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Buffer<Wide>>> {
        let whole = self.prepared.chain.stand_in();
        let Equilibrium { outgoing, distribution, .. } = &self.prepared.equilibrium;
        let n = whole.states();
        let pi = Some(&distribution.pi[..]).filter(|pi| pi.len() == n);
        let transitions = if pi.is_some() { outgoing } else { &whole.outgoing };
        let original = |i: usize| {
            if pi.is_some() { distribution.original(i) } else { i }
        };
        let mut resolvent = Resolvent::new(transitions, |i| is_free(original(i))).with_pi(pi);
        let given = |i: usize| Wide::ONE.kept_if(is_one(original(i)));
        let answer = match pi.filter(|_| quantity == Quantity::Occupation) {
            None => resolvent.solve(quantity, threads::tabulate(n, given), options, monitor)?,
            Some(pi) => {
                let mut walkers = memory::zeros::<Wide>(n);
                for i in (0..n).filter(|&i| is_one(original(i))) {
                    transitions.row(i).for_each(|(j, q)| walkers[j] += pi[i] * Wide::of(q));
                }
                let mut answer = resolvent.solve(quantity, walkers, options, monitor)?;
                let from_zeros =
                    reached(transitions, |i| !is_free(original(i)) && !is_one(original(i)), |i| is_free(original(i)));
                for (i, value) in answer.value.iter_mut().enumerate() {
                    *value = match (is_free(original(i)), from_zeros[i] > 0) {
                        (false, _) => given(i),
                        (true, false) => Wide::ONE,
                        (true, true) => *value / pi[i],
                    };
                }
                answer
            }
        };
        Ok(answer.map(|values| {
            if pi.is_some() && distribution.order.is_some() { distribution.in_callers_order(&values) } else { values }
        }))
    }

    /// The options for one of several `solves` that use π, and so share the tolerance with its error.
    pub(super) fn share(&self, options: &Options, solves: usize) -> Options {
        share(options, self.prepared.equilibrium.error, solves)
    }

    /// Adds the error of π, and decides whether the answer has converged.
    pub(super) fn judge<T>(&self, answer: Answer<T>, what: &str, options: &Options) -> Answer<T> {
        let answer = answer.plus_error(self.prepared.equilibrium.error);
        self.limited_by_setup(answer.judged(what, &self.prepared.chain, options.tolerance), what)
    }

    pub(super) fn check_pair(&self, a: &[bool], b: &[bool]) -> Result<()> {
        self.prepared.chain.check_set(a, "the set A")?;
        self.prepared.chain.check_set(b, "the set B")?;
        if let Some(i) = a.iter().zip(b).position(|(&a, &b)| a && b) {
            fail!(InvalidArgument, "the sets A and B overlap: state {} is in both", i + self.prepared.chain.base);
        }
        Ok(())
    }

    /// Every state surely reaches a set if, and only if, the set meets each closed class.
    fn require_reached(&self, in_set: impl Fn(usize) -> bool, name: &str) -> Result<()> {
        const OTHERWISE: &str = "or ask for reach probabilities or rewards, which any chain has";
        let transitions = &self.prepared.chain.outgoing;
        let pi = self.own_pi();
        let base = self.prepared.chain.base;
        let closed = (0..pi.pi.len()).map(|i| pi.original(i));
        if !closed.clone().any(&in_set) {
            fail!(
                Reducible,
                "{name} cannot be reached from state {}: that state is in the closed class, and only transient states are flagged; flag a state of the closed class too, {OTHERWISE}",
                closed.min().unwrap_or(0) + base
            );
        }
        let outside = || guarded(|| Ok(Components::new(transitions, |i| !in_set(i))));
        if let Some(components) = (self.prepared.equilibrium.closed > 1).then(outside).transpose()?
            && let Some(class) = (0..components.count()).find(|&class| components.is_closed(transitions, class))
        {
            fail!(
                Reducible,
                "{name} cannot be reached from state {}, whose closed class has no flagged state; flag one in each, {OTHERWISE}",
                components.members(class)[0] as usize + base
            );
        }
        Ok(())
    }
}
