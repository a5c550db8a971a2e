//! Mean first passage times and committors.

use crate::chain::{Components, Equilibrium, reached};
use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::{Answer, Quantity, System, Time, share};
use crate::progress::Monitor;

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
        self.estimate_passage_times(target)?.checked()
    }

    /// The probability, from each state, of reaching the set `b` before the set `a`: 0 on `a` and 1 on `b`.
    ///
    /// Each entry is right to the tolerance however small it is, so for 1 minus the committor swap the sets.
    /// Fails as [`passage_times`](Self::passage_times) does.
    pub fn committor(&self, a: &[bool], b: &[bool]) -> Result<Vec<f64>> {
        self.estimate_committor(a, b, Time::Forward)?.checked()
    }

    /// The probability, at each state, that the stationary chain was last in `a` rather than in `b`: 1 on `a` and 0 on `b`.
    /// The chain must have no transient states.
    pub fn backward_committor(&self, a: &[bool], b: &[bool]) -> Result<Vec<f64>> {
        self.estimate_committor(a, b, Time::Backward)?.checked()
    }

    pub(crate) fn estimate_passage_times(&self, target: &[bool]) -> Result<Answer<Vec<f64>>> {
        self.check_set(target, "the target")?;
        self.require_reached(|i| target[i], "the target")?;
        self.quietly(|monitor| {
            let times = self.expectation(Quantity::Duration, |i| !target[i], |_| false, &self.share(1), monitor)?;
            Ok(self.judge(times, "the passage times").times(self.chain.base))
        })
    }

    pub(crate) fn estimate_committor(&self, a: &[bool], b: &[bool], time: Time) -> Result<Answer<Vec<f64>>> {
        self.check_pair(a, b)?;
        match time {
            Time::Forward => self.require_reached(|i| a[i] || b[i], "A or B")?,
            Time::Backward => self.equilibrium.require_irreducible("the backward committor")?,
        }
        self.quietly(|monitor| {
            let committor = self.wide_committor(a, b, time, &self.share(1), monitor)?;
            Ok(self.judge(committor, "the committor").probabilities())
        })
    }

    /// A committor between checked sets, without the error of π.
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
        self.expectation(quantity, |i| !(zero[i] || one[i]), |i| one[i], options, monitor)
    }

    /// Solves one system, for a value of 1 where `is_one` holds. States are counted as the caller does.
    /// The occupation times of the walkers that leave the ones are, over π, the probabilities of having come from there.
    fn expectation(
        &self,
        quantity: Quantity,
        is_free: impl Fn(usize) -> bool,
        is_one: impl Fn(usize) -> bool + Sync,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Buffer<Wide>>> {
        let (n, Equilibrium { outgoing, distribution, .. }) = (self.states(), &self.equilibrium);
        let pi = Some(&distribution.pi[..]).filter(|pi| pi.len() == n);
        let (jumps, original) = (if pi.is_some() { outgoing } else { &self.chain.outgoing }, |i: usize| {
            if pi.is_some() { distribution.original(i) } else { i }
        });
        let system = System { jumps, components: &Components::new(jumps, |i| is_free(original(i))), quantity, pi };
        let given = |i: usize| Wide::ONE.kept_if(is_one(original(i)));
        let answer = match pi.filter(|_| quantity == Quantity::Occupation) {
            None => system.solve(threads::tabulate(n, given), options, monitor)?,
            Some(pi) => {
                let mut walkers = memory::zeros::<Wide>(n);
                for i in (0..n).filter(|&i| is_one(original(i))) {
                    jumps.row(i).for_each(|(j, q)| walkers[j] += pi[i] * Wide::of(q));
                }
                let mut answer = system.solve(walkers, options, monitor)?;
                let from_zeros =
                    reached(jumps, |i| !is_free(original(i)) && !is_one(original(i)), |i| is_free(original(i)));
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

    /// The options for one of `solves` solves that rest on π.
    pub(super) fn share(&self, solves: usize) -> Options {
        share(self.options(), self.equilibrium.error, solves)
    }

    /// Adds the error of π, and gives the verdict.
    pub(super) fn judge<T>(&self, answer: Answer<T>, what: &str) -> Answer<T> {
        let mut answer = answer.plus_error(self.equilibrium.error).judged(what, self.options().tolerance);
        if let Some(reason) = &self.report().shortfall {
            answer.report.shortfall = Some(format!("an unconverged setup limits {what}: {reason}"));
        }
        answer
    }

    fn check_set(&self, set: &[bool], name: &str) -> Result<()> {
        if set.len() != self.states() {
            fail!(InvalidArgument, "{name} has {} flags, but the chain has {} states", set.len(), self.states());
        }
        if !set.contains(&true) {
            fail!(InvalidArgument, "{name} is empty; flag at least one state");
        }
        Ok(())
    }

    pub(super) fn check_pair(&self, a: &[bool], b: &[bool]) -> Result<()> {
        self.check_set(a, "the set A")?;
        self.check_set(b, "the set B")?;
        if let Some(i) = a.iter().zip(b).position(|(&a, &b)| a && b) {
            fail!(InvalidArgument, "the sets A and B overlap: state {} is in both", i + self.chain.base);
        }
        Ok(())
    }

    /// Every state surely reaches a set if, and only if, the set meets the closed class.
    fn require_reached(&self, in_set: impl Fn(usize) -> bool, name: &str) -> Result<()> {
        let distribution = &self.equilibrium.distribution;
        let closed = (0..distribution.pi.len()).map(|i| distribution.original(i));
        if !closed.clone().any(in_set) {
            fail!(
                Reducible,
                "{name} cannot be reached from state {}: that state is in the closed class, and only transient states are flagged; flag a state of the closed class too",
                closed.min().unwrap_or(0) + self.chain.base
            );
        }
        Ok(())
    }
}
