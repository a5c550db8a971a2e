//! The equations of a class that is not closed, as the π of a chain with one auxiliary state. The cycles solve for that π.
//!
//! The transposed equations for the occupation times x are the balance equations of the chain that moves to the auxiliary state
//! at the killing rates, and returns from it in proportion to the right-hand side b.
//!
//! For the other equations, with the solution u, multiply row i by a weight w(i) whose flux F(i,j) = w(i)·q(i→j) is balanced.
//! Both π and any x give such weights. Then
//!
//! u(i)·(Σⱼ F(j,i) + entry(i)) = Σⱼ F(i,j)·u(j) + w(i)·b(i),
//!
//! where entry(i) is the flux into i from outside the class. These are the balance equations of a chain that moves from j to i
//! at the rate F(i,j), from the auxiliary state to i at the rate w(i)·b(i), and back at the rate entry(i).
//!
//! The auxiliary state is a ghost state of every rank, and its value is 1 throughout. So its row is the right-hand side and
//! its column holds the killing rates, and both are summed over aggregates like any flux. Another right-hand side replaces
//! that row in the levels that exist. The killing rates, b and the entries are zero at the other ghost states.

use super::cycle::Levels;
use super::iteration::{Outcome, Pace, Start, Watch, iterate, iterate_wide};
use crate::chain::{Equations, Outside};
use crate::error::Result;
use crate::machine::{Buffer, threads, worst};
use crate::numbers::{Positive, Wide, random};
use crate::options::Options;
use crate::progress::{Monitor, Report};
use crate::sparse::{Csr, Id};

/// The weight of each state of a class, and the flux that enters it from outside.
#[derive(Clone)]
pub(crate) struct Weights {
    pub(crate) masses: Buffer<Wide>,
    pub(crate) entries: Buffer<Wide>,
    /// The relative error of the masses, if the cycles solved for them. The caller accounts for the error of a π.
    pub(crate) error: f64,
}

/// The cycles on one class, with what they keep from one right-hand side to the next.
#[derive(Default)]
pub(crate) struct Cycles {
    /// The row scaling for equations that are not transposed.
    weights: Option<Weights>,
    /// For the equations, and for their transpose.
    kept: [Kept; 2],
}

/// What the latest solve on one side has left.
#[derive(Default)]
struct Kept {
    /// Its π, in which the auxiliary state has the value 1, and the aggregates that fit it.
    latest: Start,
    /// The [logarithms](WithAuxiliary::logs) of that solve.
    logs: Buffer<[f32; 2]>,
    /// The outgoing transitions of the chain, and its levels.
    built: Option<(Csr<f64>, Levels<f64>)>,
}

impl Cycles {
    /// Drops all that depends on the killing rates. The latest solutions and their aggregates stay.
    pub(crate) fn forget_diagonal(&mut self) {
        self.weights = None;
        self.kept.iter_mut().for_each(|kept| kept.built = None);
    }

    /// Whether an earlier solution can be the start for these `equations`.
    pub(crate) fn has_start(&self, equations: Equations) -> bool {
        self.kept[usize::from(equations.is_transposed())].latest.pi.is_some()
    }

    /// The outcome's `pi` is the solution. Without a `start`, the cycles start from the latest solution.
    ///
    /// Equations that are not transposed need weights. Unless those are kept or `given`, a first solve finds them.
    pub(crate) fn solve(
        &mut self,
        equations: Equations,
        (start, given): (Start, Option<&dyn Fn() -> Weights>),
        options: &Options,
        monitor: &Monitor,
        watch: Watch,
    ) -> Result<Outcome> {
        let transitions = equations.transitions;
        let Some(Outside { killing_rates, source, transposed }) = equations.outside else {
            return iterate(transitions, &mut None, start, options, monitor, watch);
        };
        let [kept, kept_transposed] = &mut self.kept;
        let occupation = |source: &[Wide], kept: &mut Kept, start, options: &Options, watch: Watch| {
            let (source, back) = (&|i: usize| source[i], &|i: usize| Wide::of(killing_rates[i]));
            WithAuxiliary { transitions, masses: None, source, back }.solve(kept, start, options, monitor, watch)
        };
        if transposed {
            return occupation(source, kept_transposed, start.pi, options, watch);
        }
        let half = &Options { tolerance: options.tolerance / 2.0, ..options.clone() };
        let mut history = Vec::new();
        let mut work = 0.0;
        let mut is_abandoned = false;
        if self.weights.take_if(|weights| weights.error > half.tolerance || weights.error.is_nan()).is_some() {
            kept.built = None;
        }
        let Weights { masses, entries, error } = match (&mut self.weights, given) {
            (Some(weights), _) => weights,
            (weights, Some(give)) => weights.insert(give()),
            (weights, None) => {
                let entries = threads::tabulate(transitions.rows(), |i| Wide::ONE.kept_if(i < transitions.owned()));
                let mut watch =
                    |errors: &[f64], pace: Pace| watch(errors, pace).inspect(|&goes_on| is_abandoned = !goes_on);
                let found = occupation(&entries, kept_transposed, None, half, &mut watch)?;
                kept_transposed.built = None;
                history = found.report.history;
                work = found.work;
                weights.insert(Weights { masses: found.pi, entries, error: found.report.error })
            }
        };
        let (source, back) = (&|i: usize| masses[i] * source[i], &|i: usize| entries[i]);
        let chain = WithAuxiliary { transitions, masses: Some(masses), source, back };
        let mut watch = |errors: &[f64], pace: Pace| Ok(!is_abandoned && watch(errors, pace)?);
        let outcome = chain.solve(kept, start.pi, if *error > 0.0 { half } else { options }, monitor, &mut watch)?;
        history.extend(&outcome.report.history);
        history.last_mut().into_iter().for_each(|last| *last += *error);
        Ok(Outcome {
            report: Report::iterated(outcome.report.method, history, options.tolerance),
            work: work + outcome.work,
            ..outcome
        })
    }
}

/// The π of a closed class that restarts at about this `rate`, from a state that is chosen uniformly.
///
/// Only a random share of the states have a transition that restarts, with a rate that makes up for the others. That saves the
/// levels nearly one entry for each state.
pub(crate) fn with_uniform_restart(
    transitions: &Csr<f64>,
    rate: f64,
    options: &Options,
    monitor: &Monitor,
    watch: Watch,
) -> Result<Outcome> {
    const SHARE: f64 = 0.125;
    // State 0 always restarts, so that even a tiny class has such a transition.
    let restarts = |id: Id| id == 0 || random::uniform(0, id as usize) < SHARE;
    let back = &|i: usize| Wide::of(rate / SHARE).kept_if(restarts(transitions.halo.id(i)));
    let chain = WithAuxiliary { transitions, masses: None, source: &|_| Wide::ONE, back };
    chain.solve(&mut Kept::default(), None, options, monitor, watch)
}

/// A rate for each state. It is computed when needed, because the levels of the cycles set the peak of the memory.
type Rates<'a> = &'a (dyn Fn(usize) -> Wide + Sync);

/// The chain on the states of a class and the auxiliary state.
struct WithAuxiliary<'a> {
    transitions: &'a Csr<f64>,
    /// If they are given, each row of the `transitions` is multiplied by its mass and lists the transitions into its state.
    masses: Option<&'a [Wide]>,
    /// The rates from the auxiliary state to each state, and back.
    source: Rates<'a>,
    back: Rates<'a>,
}

impl WithAuxiliary<'_> {
    /// Whether the rate from the auxiliary state to state `i` is stored. A zero is stored if the opposite rate is positive,
    /// so that under a positive diagonal all right-hand sides have the same pattern.
    fn has_source(&self, i: usize) -> bool {
        (self.source)(i) != Wide::ZERO || (self.back)(i) != Wide::ZERO
    }

    /// The outgoing transitions, or the incoming ones if there are masses. The rates out of the auxiliary state are divided
    /// by `unit`.
    fn matrix<S: Positive>(&self, unit: Wide) -> Csr<S> {
        let auxiliary = self.transitions.rows();
        let link = |i: usize, is_source: bool| match is_source {
            true => self.has_source(i).then(|| (self.source)(i) / unit),
            false => Some((self.back)(i)).filter(|&rate| rate != Wide::ZERO),
        };
        let last_column = |i: usize| link(i, self.masses.is_some()).map(|rate| (auxiliary, rate));
        let last_row = || (0..auxiliary).filter_map(|j| Some((j, link(j, self.masses.is_none())?)));
        let length = |i: usize| match i < auxiliary {
            true => self.transitions.span(i).len() + usize::from(last_column(i).is_some()),
            false => last_row().count(),
        };
        let matrix = Csr::from_rows(auxiliary + 1, length, |i, indices, values| {
            let put =
                |(at, (j, rate)): (usize, (usize, Wide))| (indices[at], values[at]) = (j as u32, S::of_wide(rate));
            if i == auxiliary {
                return last_row().enumerate().for_each(put);
            }
            let mass = self.masses.map_or(Wide::ONE, |masses| masses[i]);
            self.transitions
                .row(i)
                .map(|(j, q)| (j, mass * Wide::of(q)))
                .chain(last_column(i))
                .enumerate()
                .for_each(put);
        });
        matrix.with_halo(self.transitions.halo.with_auxiliary())
    }

    /// The outgoing transitions and the levels in doubles, unless a rate leaves their range. Those that were `built` for
    /// another right-hand side are reused if the pattern is the same.
    fn in_doubles(&self, built: Option<(Csr<f64>, Levels<f64>)>, unit: Wide) -> Option<(Csr<f64>, Levels<f64>)> {
        let (ranks, auxiliary) = (self.transitions.ranks(), self.transitions.rows());
        let source =
            threads::tabulate(auxiliary + 1, |i| if i < auxiliary { ((self.source)(i) / unit).double() } else { 0.0 });
        let fits = |i: usize| source[i].is_safe() || (self.source)(i) == Wide::ZERO;
        ranks.all(threads::reduce(auxiliary, true, fits, |a, b| a & b)).then_some(())?;
        let pattern = || (0..auxiliary).filter(|&i| self.has_source(i));
        let built = built.filter(|(outgoing, _)| outgoing.row(auxiliary).map(|(j, _)| j).eq(pattern()));
        if let Some((mut outgoing, mut levels)) = ranks.all(built.is_some()).then_some(built).flatten() {
            let row = outgoing.span(auxiliary);
            outgoing.values_mut()[row].iter_mut().zip(pattern()).for_each(|(rate, i)| *rate = source[i]);
            levels.set_source(&source);
            return Some((outgoing, levels));
        }
        let matrix = self.matrix::<f64>(unit);
        let transpose = matrix.transposed();
        let (outgoing, incoming) = if self.masses.is_some() { (transpose, matrix) } else { (matrix, transpose) };
        ranks.all(threads::all(&outgoing.values()[..outgoing.span(auxiliary).start], f64::is_safe)).then_some(())?;
        let levels = Levels::new(&outgoing, incoming);
        Some((outgoing, levels))
    }

    /// For each state, the logarithms of its mass and of its rate into the auxiliary state.
    fn logs(&self) -> Buffer<[f32; 2]> {
        let mass = |i: usize| self.masses.map_or(0.0, |masses| masses[i].rough_ln());
        threads::tabulate(self.transitions.owned(), |i| [mass(i), (self.back)(i).rough_ln()])
    }

    /// Discards the aggregates that are `kept` if they have become stale, because the masses or the killing rates differ.
    fn age(&self, kept: &mut Kept) {
        let logs = self.logs();
        let moved = threads::tabulate(logs.len(), |i| logs[i][0] - kept.logs[i][0]);
        let killing = threads::reduce(logs.len(), 0.0, |i| (logs[i][1] - kept.logs[i][1]).abs().into(), worst);
        let killing = self.transitions.ranks().worst(killing);
        kept.latest.aggregation = kept.latest.aggregation.aged(Some(&moved), killing);
        kept.logs = logs;
    }

    /// The π of this chain on the states of the class, divided by the π of the auxiliary state. A `start` takes the place
    /// of all that is `kept`.
    fn solve(
        &self,
        kept: &mut Kept,
        start: Option<Buffer<Wide>>,
        options: &Options,
        monitor: &Monitor,
        watch: Watch,
    ) -> Result<Outcome> {
        if start.is_some() {
            *kept = Kept::default();
        }
        if kept.built.is_none() && kept.latest.pi.is_some() {
            self.age(kept);
        }
        let Kept { mut latest, logs, built } = std::mem::take(kept);
        let (ranks, auxiliary) = (self.transitions.ranks(), self.transitions.rows());
        // With as much flux out of the auxiliary state as into it, the latest π, or else a vector of ones, has the right size.
        let total = |term: Rates| ranks.sum(threads::reduce(auxiliary, Wide::ZERO, term, |a, b| a + b));
        let returning = |i: usize| latest.pi.as_ref().map_or(Wide::ONE, |pi| pi[i]) * (self.back)(i);
        let unit = total(self.source) / total(&returning);
        latest.pi = start.map(|start| threads::map(&start, |x| x / unit)).or(latest.pi);
        let (mut outcome, built) = if let Some((outgoing, levels)) = self.in_doubles(built, unit) {
            let mut levels = Some(levels);
            let outcome = iterate(&outgoing, &mut levels, latest, options, monitor, watch)?;
            (outcome, levels.map(|levels| (outgoing, levels)))
        } else {
            let mut outgoing = self.matrix(unit);
            if self.masses.is_some() {
                outgoing = outgoing.transposed();
            }
            (iterate_wide(&outgoing, latest, options, monitor, watch)?, None)
        };
        let solution = threads::map(&outcome.pi[..auxiliary], |x| x * unit);
        let pi = Some(std::mem::replace(&mut outcome.pi, solution));
        if outcome.report.converged() {
            let logs = if logs.is_empty() { self.logs() } else { logs };
            *kept = Kept { latest: Start { pi, aggregation: std::mem::take(&mut outcome.aggregation) }, logs, built };
        }
        Ok(outcome)
    }
}
