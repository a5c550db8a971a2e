//! The multiplicative aggregation cycle for π.
//!
//! A coarse level holds the flux of the current iterate, summed over aggregates, and finds the factors by which the
//! aggregates must be scaled to balance that flux. Nothing is subtracted, so the flux across a barrier of any height
//! keeps its digits.

use super::inflow::{CoarseInflow, Finer, Inflow};
use super::tuning::{DAMPING, OVER_THINNING};
use crate::elimination::{self, Tree};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads, worst};
use crate::multilevel::{Aggregation, Descent, Flux, Thinning};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::progress::Monitor;
use crate::sparse::Csr;

/// A coarse level, and the map to it from the next finer level.
pub(super) struct Coarse<S: Positive> {
    pub(super) descent: Descent,
    pub(super) level: CoarseInflow<S>,
    pub(super) factors: Buffer<S>,
    pub(super) visits: usize,
}

impl<S: Positive> Coarse<S> {
    fn refill(&mut self, finer: Finer<S>, x: &[S], thinned: bool) {
        self.level.refill(finer, x, thinned);
        self.factors.fill(S::ONE);
    }
}

/// The matrices of a cycle, which can serve another right-hand side.
pub(super) struct Levels<S: Positive> {
    fine: Inflow<S>,
    coarse: Vec<Coarse<S>>,
    /// The transpose of the transitions, kept until the first coarse level is built.
    incoming: Option<Csr<S>>,
}

impl<S: Positive> Levels<S> {
    /// The finest level only, from the `outgoing` transitions and their transpose.
    pub(super) fn new(outgoing: &Csr<S>, incoming: Csr<S>) -> Self {
        Self { fine: Inflow::new(outgoing, &incoming), coarse: Vec::new(), incoming: Some(incoming) }
    }

    /// Replaces the right-hand side by one with the same stored entries. `source` has an entry for each row.
    pub(super) fn set_source(&mut self, source: &[S]) {
        let Inflow { layout, values, .. } = &mut self.fine;
        values[layout.source()].copy_from_slice(&source[..layout.states()]);
        if let Some(Coarse { descent: Descent::Aggregates(partition), level, .. }) = self.coarse.first_mut() {
            level.set_source(&partition.sums(source));
        }
    }
}

pub(super) struct Cycle<'a, S: Positive> {
    pub(super) transitions: &'a Csr<S>,
    pub(super) fine: &'a Inflow<S>,
    pub(super) levels: &'a mut Vec<Coarse<S>>,
    /// `None` where the coarsest level lies on another rank.
    coarsest: Option<Tree>,
    incoming: Option<Csr<S>>,
    /// The rate from each owned state into the auxiliary state, divided by the total rate out of that state. Its inner
    /// product with the solution is 1. It is empty for π.
    pub(super) returns: Buffer<S>,
}

/// What all levels of one cycle share.
struct Recursion<'a> {
    coarsest: Option<&'a Tree>,
    thinned: bool,
    in_range: bool,
    monitor: &'a Monitor<'a>,
}

impl<'a, S: Positive> Cycle<'a, S> {
    /// The cycle must be [built](Self::build) before use.
    pub(super) fn new(transitions: &'a Csr<S>, Levels { fine, coarse, incoming }: &'a mut Levels<S>) -> Self {
        let mut returns = Buffer::default();
        if transitions.halo.has_auxiliary_state() {
            let auxiliary = transitions.rows() - 1;
            let total = transitions.ranks().sum(transitions.row_sum(auxiliary));
            let last = |i: usize| transitions.row(i).next_back().filter(|&(j, _)| j == auxiliary);
            returns = threads::tabulate(fine.states(), |i| last(i).map_or(S::ZERO, |(_, q)| q / total));
        }
        Self { transitions, fine, levels: coarse, coarsest: None, incoming: incoming.take(), returns }
    }

    /// Builds those levels of an `aggregation` that do not exist yet, and extends it to the coarsest level with
    /// aggregates that fit `x`.
    pub(super) fn build(
        &mut self,
        aggregation: &mut Aggregation,
        x: &[S],
        options: &Options,
        monitor: &Monitor,
    ) -> Result<()> {
        let outgoing = self.transitions;
        let has_auxiliary_state = outgoing.halo.has_auxiliary_state();
        self.levels.truncate(aggregation.depth());
        self.descend(x, false, |_, _| ());
        loop {
            monitor.poll()?;
            let (finer, x) = self
                .levels
                .last()
                .map_or((Finer::Finest(outgoing, self.fine), x), |last| (Finer::Coarse(&last.level), &last.factors));
            let incoming = self.incoming.take().filter(|_| aggregation.depth() == 0);
            if aggregation.depth() == self.levels.len() {
                let incoming = &incoming.unwrap_or_else(|| finer.outgoing().transposed());
                let flux = Flux { outgoing: finer.outgoing(), incoming: Some(incoming), mass: x, has_auxiliary_state };
                aggregation.extend(flux, |i| finer.inflow().exit(i), options.coarsest_states, monitor)?;
            }
            let Some(descent) = aggregation.get(self.levels.len()).cloned() else { break };
            let level = match &descent {
                Descent::Aggregates(partition) => CoarseInflow::new(finer, partition),
                Descent::Migration(migration) => CoarseInflow::moved(finer, migration),
            };
            let mut coarse = Coarse { descent, factors: memory::scratch(level.inflow().room()), level, visits: 1 };
            coarse.refill(finer, x, false);
            if let Descent::Aggregates(partition) = &coarse.descent {
                let fine = |i: usize| x[i] * finer.inflow().exit(i);
                let out = |at: usize| coarse.level.inflow().exit(at);
                let thinning = Thinning::new(partition, OVER_THINNING, fine, out);
                coarse.level.set_thinning(|a, b, flux| thinning.share(a, b, flux));
            }
            self.levels.push(coarse);
        }
        let chains = || [outgoing].into_iter().chain(self.levels.iter().map(|coarse| coarse.level.outgoing()));
        let last = chains().next_back().filter(|last| last.rows() > 0);
        self.coarsest = last.map(|last| Tree::within(last, None, options.coarsest_memory(), monitor)).transpose()?;
        let visits = aggregation.visits(&chains().map(|chain| chain.total_work()).collect::<Vec<_>>());
        self.levels.iter_mut().zip(&visits[1..]).for_each(|(level, &visits)| level.visits = visits);
        Ok(())
    }

    /// Performs one cycle. If `thinned`, the coarse levels are thinned; otherwise the Gauss–Seidel sweeps are damped.
    /// Returns whether the numbers stayed in range.
    pub(super) fn apply(&mut self, x: &mut [S], thinned: bool, monitor: &Monitor) -> Result<bool> {
        let mut recursion = Recursion { coarsest: self.coarsest.as_ref(), thinned, in_range: true, monitor };
        recursion.cycle(Finer::Finest(self.transitions, self.fine), x, self.levels)?;
        // The auxiliary state is not swept, so its own balance is restored by scaling all other states.
        if let returns @ [_, ..] = &self.returns[..] {
            let flux = threads::reduce(returns.len(), S::ZERO, |i| returns[i] * x[i], |a, b| a + b);
            let factor = S::ONE / self.transitions.ranks().sum(flux);
            threads::for_each(&mut x[..returns.len()], |_, x| *x = *x * factor);
        }
        Ok(self.transitions.ranks().all(recursion.in_range))
    }

    /// The most that a Gauss–Seidel sweep would change `x` on any level, as a spread of logarithms.
    ///
    /// A cycle that changes nothing does not prove balance, because its sweeps and its coarse correction can undo each
    /// other.
    pub(super) fn imbalance(&mut self, x: &[S]) -> f64 {
        let mut largest = sweep_change(self.fine, x);
        self.descend(x, false, |level, x| largest = worst(largest, sweep_change(level, x)));
        self.transitions.ranks().worst(largest)
    }

    /// Sums the flux of `x` on every coarse level, `thinned` or not, and calls `visit` with each level.
    pub(super) fn descend(&mut self, x: &[S], thinned: bool, mut visit: impl FnMut(&Inflow<S>, &[S])) {
        let (mut finer, mut x) = (Finer::Finest(self.transitions, self.fine), x);
        for coarse in &mut *self.levels {
            coarse.refill(finer, x, thinned);
            visit(coarse.level.inflow(), &coarse.factors);
            (finer, x) = (Finer::Coarse(&coarse.level), &coarse.factors);
        }
    }
}

impl Recursion<'_> {
    fn cycle<S: Positive>(&mut self, level: Finer<S>, x: &mut [S], below: &mut [Coarse<S>]) -> Result<()> {
        let inflow = level.inflow();
        let Some((coarse, below)) = below.split_first_mut() else {
            return self.solve_exactly(level, &mut x[..inflow.states()]);
        };
        let partition = match coarse.descent.clone() {
            Descent::Aggregates(partition) => partition,
            Descent::Migration(migration) => {
                self.visit(level, x, coarse, below)?;
                migration.states.backward(&coarse.factors, x);
                return Ok(());
            }
        };
        // A coarse level needs no pre-smoothing: it has just been smoothed on the finer level, or by its own last
        // visit.
        if !self.thinned || matches!(level, Finer::Finest(..)) {
            self.sweep::<true, S>(inflow, x);
        }
        level.outgoing().halo.update(x);
        self.visit(level, x, coarse, below)?;
        partition.spread(&coarse.factors, x, |x, factor| x * factor);
        self.sweep::<false, S>(inflow, x);
        Ok(())
    }

    /// Finds the factors of a `coarse` level for the iterate `x` of the next finer level.
    fn visit<S: Positive>(
        &mut self,
        above: Finer<S>,
        x: &[S],
        coarse: &mut Coarse<S>,
        below: &mut [Coarse<S>],
    ) -> Result<()> {
        coarse.refill(above, x, self.thinned);
        (0..coarse.visits).try_for_each(|_| self.cycle(Finer::Coarse(&coarse.level), &mut coarse.factors, below))
    }

    fn sweep<const FORWARD: bool, S: Positive>(&self, inflow: &Inflow<S>, x: &mut [S]) {
        let old = (!self.thinned).then(|| threads::copied(&x[..inflow.states()]));
        inflow.sweep::<FORWARD>(x);
        // On a ring in shuffled order, an undamped sweep only moves the errors around.
        if let Some(old) = old {
            threads::for_each(&mut x[..old.len()], |i, x| *x = *x * S::of(DAMPING) + old[i] * S::of(1.0 - DAMPING));
        }
    }

    fn solve_exactly<S: Positive>(&mut self, level: Finer<S>, x: &mut [S]) -> Result<()> {
        let Some(tree) = self.coarsest else { return Ok(()) };
        let Some(pi) = elimination::stationary(tree, &level.values(), self.monitor)? else {
            self.in_range = false;
            return Ok(());
        };
        // The factors are centred on 1, so that the corrections of many levels do not drift out of range. An
        // auxiliary state is never corrected, so if there is one, its factor is made 1 instead.
        let (largest, inverse_of_least) =
            pi.iter().fold((Wide::ZERO, Wide::ZERO), |(a, b), &p| (a.larger(p), b.larger(Wide::ONE / p)));
        let scale = pi.get(x.len()).map_or((inverse_of_least / largest).sqrt(), |&auxiliary| Wide::ONE / auxiliary);
        x.iter_mut().zip(&pi).for_each(|(x, &p)| *x = S::of_wide(p * scale));
        Ok(())
    }
}

fn sweep_change<S: Positive>(level: &Inflow<S>, x: &[S]) -> f64 {
    let n = level.states();
    let given = level.layout.zero();
    let mut swept = memory::scratch(level.room());
    if n == 0 {
        return 0.0;
    }
    swept[..given].copy_from_slice(&x[..given]);
    level.sweep::<true>(&mut swept);
    let ratios = threads::tabulate(n, |i| (swept[i] / x[i]).double());
    let [least, largest] = level.layout.ranks().extremes(threads::extremes(&ratios));
    if threads::all(&ratios, f64::is_finite) { (largest.max(1.0) / least.min(1.0)).ln() } else { f64::NAN }
}
