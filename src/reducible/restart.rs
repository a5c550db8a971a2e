//! π and the modes of a chain with a restart. On a large chain, the restart passes through an auxiliary state.
//!
//! Dropping the auxiliary state from that chain's π and normalising gives the wanted π. If every state moves to the
//! auxiliary state at the same rate, the two chains also have the same modes, except for a constant in each observable
//! and one additional mode. Dangling states restart at a higher rate than the others. They all have the same row,
//! though, so for the modes they are lumped into one state that has this row as its own transitions. That loses only
//! modes with λ = 0.

use std::sync::Arc;

use num_complex::Complex64;

use super::carried::{self, ReducibleSolver};
use super::limit::{self, limit};
use crate::chain::{Chain, Components, Distribution, Kind, auxiliary_rate, through_auxiliary};
use crate::elimination::Tree;
use crate::error::{Result, fail};
use crate::machine::{Buffer, memory, threads};
use crate::modes::{Errors, Job, Mode, ROUGH_RATE_ERROR, Scaling, Spectrum, rank, sort};
use crate::numbers::{Positive, Wide, wide};
use crate::options::{Form, Options, Which};
use crate::plan::{self, Answer, Prepared, Quantity, Resolvent, share};
use crate::progress::{Method, Monitor, Report};
use crate::sparse::Csr;

/// The share of the tolerance for vectors that the chain with the auxiliary state may use.
const VECTOR_SHARE: f64 = 0.1;

/// A mode counts as coming before a given relaxation rate only if it does so by this relative margin.
const ORDER_MARGIN: f64 = 1e-6;

/// Finds π of any chain on one rank, with or without a restart.
pub(crate) fn set_up(chain: &Chain, options: &Options, monitor: &Monitor) -> Result<Prepared> {
    if chain.restart.is_none() {
        return limit::set_up(chain, options, monitor);
    }
    if options.symmetrise {
        fail!(InvalidArgument, "option symmetrise does not apply to a chain with a restart");
    }
    plan::check_start(chain, options)?;
    let n = chain.states();
    let whole = chain.stand_in();
    let padded = |guess: &[f64]| {
        let total = || guess.iter().sum::<f64>().min(f64::MAX);
        Arc::new(memory::collect((0..whole.states()).map(|i| guess.get(i).copied().unwrap_or_else(total))))
    };
    let start_stationary = options.start_stationary.as_ref().map(|guess| padded(guess));
    let inner = plan::set_up(whole, &Options { start_stationary, whole: false, ..options.clone() }, monitor)?;
    let without_auxiliary = chain.has_auxiliary_state().then(|| {
        let found = inner.answer();
        let (mut order, mut pi) = (Buffer::with_capacity(n), Buffer::with_capacity(n));
        for i in (0..found.pi.len()).filter(|&i| found.original(i) < n) {
            order.push(found.original(i) as u32);
            pi.push(found.pi[i]);
        }
        wide::normalise(&mut pi);
        Distribution::new(pi, Some(order), n)
    });
    Ok(Prepared { chain: chain.clone(), options: options.clone(), without_auxiliary, ..inner })
}

/// The carried modes of a chain, without the auxiliary state if it has one.
pub(super) fn spectrum(prepared: &Prepared, job: Job, if_reducible: ReducibleSolver) -> Result<Spectrum> {
    if !prepared.chain.has_auxiliary_state() {
        return carried::spectrum(prepared, job, if_reducible);
    }
    let chain = &prepared.chain;
    let lumps = Lumps::new(&prepared.chain);
    // If the chain restarts in every step, all relaxation rates are 1, so every order of the modes is the same.
    let which = if lumps.kept > 0.0 { job.options.which } else { Which::Nearest };
    let vector_tolerance = VECTOR_SHARE * job.options.vector_tolerance;
    let options = &Options { which, vector_tolerance, whole: true, ..share(job.options, 0.0, 1) };
    let job = Job { options, k: job.k.min(lumps.count() - 1), ..job };
    if let Some(spectrum) = lumps.of_closed_classes(prepared, job)? {
        return Ok(spectrum);
    }
    let usual = auxiliary_rate(chain, lumps.rate);
    let is_before = |mode: &Mode, rate: f64| rank(mode.rate, which) < rank(rate.into(), which) * (1.0 - ORDER_MARGIN);
    let is_lost = |mode: &Mode| lumps.count() < chain.states() && !is_before(mode, 1.0);

    let mut auxiliary = if which == Which::Largest { lumps.kept } else { usual };
    let mut spectrum = lumps.spectrum(prepared, auxiliary, auxiliary == usual, job, if_reducible)?;
    if which != Which::Largest
        && spectrum.modes.iter().any(|mode| !is_before(mode, auxiliary + lumps.rate) && !is_lost(mode))
    {
        // No relaxation rate exceeds twice the fastest exit rate, so this puts the auxiliary state's mode last.
        auxiliary = 3.0 * (usual + lumps.rate);
        spectrum = lumps.spectrum(prepared, auxiliary, false, job, if_reducible)?;
    }
    for mode in spectrum.modes.iter_mut().filter(|mode| !is_before(mode, auxiliary + lumps.rate) || is_lost(mode)) {
        mode.errors.rate = mode.errors.rate.max(1.0);
        spectrum.doubt =
            Some("a large chain with a restart gives only the modes that come before λ = 0; ask for fewer".into());
    }
    Ok(spectrum)
}

/// Finds the carried modes of the chain without its restart. It is given the rate and the distribution of the restart, and the weights.
type UnrestartedSolver<'a> = &'a dyn Fn(Job, Option<(f64, &[f64])>, &[Wide]) -> Result<Spectrum>;

/// A chain whose restart only shifts its relaxation rates, because all states restart at the same rate.
pub(super) struct Unrestarted<'a> {
    prepared: &'a Prepared,
    lumps: Lumps<'a>,
}

impl<'a> Unrestarted<'a> {
    pub(super) fn new(prepared: &'a Prepared) -> Option<Self> {
        let lumps = prepared.chain.restart.as_ref().map(|_| Lumps::new(&prepared.chain))?;
        (lumps.kept > 0.0 && !lumps.has_lump()).then_some(Self { prepared, lumps })
    }

    /// Whether the chain has an auxiliary state, but is a narrow band without its restart. Its own modes are then the cheaper.
    pub(super) fn comes_first(&self) -> bool {
        self.prepared.chain.has_auxiliary_state() && Tree::is_band(&self.prepared.chain.outgoing)
    }

    /// The carried modes, from those that `solve` finds.
    pub(super) fn spectrum(&self, job: Job, solve: UnrestartedSolver) -> Result<Option<Spectrum>> {
        let Self { prepared, lumps: lumps @ Lumps { rate, to, kept, .. } } = self;
        let transitions = &prepared.chain.outgoing;
        let zeros = job.k.min(Components::new(transitions, |_| true).closed(transitions).len() - 1);
        let first = lumps.of_closed_classes(prepared, Job { k: zeros, options: &share(job.options, 0.0, 1), ..job })?;
        if zeros == job.k {
            return Ok(first);
        }
        let weights = carried::weights(prepared.own_pi());
        let mut spectrum = solve(Job { k: job.k - zeros, ..job }, Some((rate / kept, to)), &weights)?;
        for mode in &mut spectrum.modes {
            let shifted = rate + kept * mode.rate;
            if mode.errors.rate < ROUGH_RATE_ERROR {
                mode.errors.rate = mode.errors.rate * kept * mode.rate.norm() / shifted.norm() + f64::EPSILON;
            }
            mode.rate = shifted;
        }
        spectrum.modes.extend(first.into_iter().flat_map(|first| first.modes));
        sort(&mut spectrum.modes, job.options);
        Ok(Some(spectrum))
    }
}

/// The states of a chain with a restart, with all dangling states lumped into one.
struct Lumps<'a> {
    chain: &'a Chain,
    rate: f64,
    to: &'a [f64],
    /// The factor on the chain's own transitions: 1 minus the restart probability, or 1 in continuous time.
    kept: f64,
    /// The states that are not lumped, and for each state its number in the lumped chain.
    others: Buffer<u32>,
    places: Buffer<u32>,
}

impl<'a> Lumps<'a> {
    fn new(chain: &'a Chain) -> Self {
        let restart = chain.restart.as_ref().expect("the chain has a restart");
        let kept = chain.share_kept(restart.rate);
        let (others, places) = carried::kept(chain.states(), |i| kept == 0.0 || !chain.is_dangling(i));
        Self { chain, rate: restart.rate, to: &restart.to, kept, others, places }
    }

    fn has_lump(&self) -> bool {
        self.others.len() < self.places.len()
    }

    fn count(&self) -> usize {
        self.others.len() + usize::from(self.has_lump())
    }

    /// The transitions of the lumped chain without the restart, and the restart distribution on its states.
    fn transitions(&self) -> (Csr<f64>, Buffer<f64>) {
        let mut to = memory::zeros::<f64>(self.count());
        let others = self.others.len();
        self.places.iter().zip(self.to).for_each(|(&place, p)| to[place as usize] += p);
        let mut transitions = carried::lumped(&self.chain.outgoing, &self.others, &self.places, others);
        if self.has_lump() {
            (0..).zip(&to[..others]).filter(|(_, p)| **p > 0.0).for_each(|(place, &p)| transitions.push(place, p));
            transitions.end_row();
        }
        (transitions, to)
    }

    /// Each closed class of the chain without its restart, beyond the first, gives a mode whose relaxation rate is the
    /// rate of the restart, and those modes come first. A web graph has thousands of them, which no iteration could
    /// separate. But they are known in closed form, so this returns them if there are at least k.
    fn of_closed_classes(
        &self,
        prepared: &Prepared,
        Job { form, k, options, monitor, .. }: Job,
    ) -> Result<Option<Spectrum>> {
        let chain = Chain::of_transitions(self.transitions().0, Kind::Rates);
        let n = self.count();
        let transitions = &chain.outgoing;
        let components = &Arc::new(Components::new(transitions, |_| true));
        let closed = components.closed(transitions);
        let Some(first) = closed.len().checked_sub(k + 1).filter(|_| k > 0 && self.kept > 0.0) else { return Ok(None) };
        let members = |at: usize| components.members(closed[first + at] as usize);
        let ones = |at: usize| {
            let mut ones = memory::zeros(n);
            members(at).iter().for_each(|&i| ones[i as usize] = Wide::ONE);
            ones
        };
        // An observable is the probability of absorption in its class. A density is the π of its class minus the π of
        // the last class.
        let Answer { value: columns, report } = if form == Form::Observable {
            Resolvent::on_classes(transitions, components).solve_block(
                Quantity::Probability,
                (0..k).map(ones).collect(),
                options,
                monitor,
            )?
        } else {
            let mut columns = Vec::new();
            let mut report = Report::direct(Method::Elimination, 0.0);
            for at in 0..=k {
                let answer = limit(&chain, (components, &closed), ones(at), options, monitor)?;
                report.error = threads::worst(report.error, answer.report.error);
                columns.push(answer.value.0);
            }
            Answer { value: columns, report }
        };
        let mut weights = memory::zeros::<Wide>(n);
        self.places
            .iter()
            .zip(&carried::weights(prepared.own_pi()))
            .for_each(|(&place, &own)| weights[place as usize] += own);
        let entry = |at: usize, i: usize| {
            columns.get(at).map_or(0.0, |column| (column[i] * carried::factor(form, Wide::ONE, weights[i])).double())
        };
        let mode = |at: usize| {
            let re = threads::tabulate(n, |i| entry(at, i) - entry(k, i));
            let errors = Errors { residual: 0.0, rate: f64::EPSILON, vector: 0.0 };
            let mut mode = Mode { rate: self.rate.into(), re, im: Buffer::default(), errors };
            mode.errors.vector = (report.error + prepared.report.error) * mode.length();
            mode
        };
        let spectrum = Spectrum::new((0..k).map(mode).collect(), Scaling::Balanced, report.method, Vec::new());
        Ok(Some(self.carried(prepared, spectrum, &weights, form)))
    }

    /// The carried modes, from a chain whose auxiliary state is left at the rate `auxiliary`. The `prepared` chain
    /// itself is used if it has that rate (`is_usual`) and no state was lumped.
    fn spectrum(
        &self,
        prepared: &Prepared,
        auxiliary: f64,
        is_usual: bool,
        job: Job,
        if_reducible: ReducibleSolver,
    ) -> Result<Spectrum> {
        let set_up = || {
            let (transitions, to) = self.transitions();
            let chain = Chain::of_transitions(
                through_auxiliary(&transitions, self.kept, &|_| self.rate, &to, auxiliary),
                Kind::Rates,
            );
            limit::set_up(&chain, job.options, job.monitor)
        };
        let other = (self.has_lump() || !is_usual).then(set_up).transpose()?;
        let inner = other.as_ref().unwrap_or(prepared);
        let weights = carried::weights(&inner.equilibrium.distribution);
        Ok(self.carried(prepared, carried::spectrum(inner, job, if_reducible)?, &weights, job.form))
    }

    /// Carries modes from the lumped chain, which has the `old` weights, to the states of the whole chain.
    fn carried(&self, prepared: &Prepared, mut spectrum: Spectrum, old: &[Wide], form: Form) -> Spectrum {
        let own = prepared.own_pi();
        let n = self.places.len();
        let pi = own.in_callers_order(&own.pi);
        let new = carried::weights(own);
        let is_lumped = |i: usize| self.places[i] as usize == self.others.len();
        let factor = |i: usize| carried::factor(form, old[self.places[i] as usize], new[i]);
        let factors = threads::tabulate(n, |i| factor(i).kept_if(form == Form::Observable || !is_lumped(i)));
        let mut squares = memory::zeros::<Wide>(self.count());
        self.places.iter().zip(&factors).for_each(|(&place, &factor)| squares[place as usize] += factor * factor);
        let growth = squares.iter().fold(Wide::ONE, |most, &square| most.larger(square)).sqrt().double();
        for mode in &mut spectrum.modes {
            let in_lump = (mode.entry(self.count() - 1), old[self.count() - 1].sqrt());
            mode.spread(&self.places, &factors, growth);
            match form {
                Form::Observable => mode.centre(&pi, &new),
                Form::Density if self.has_lump() => self.fill_dangling(mode, in_lump, &new),
                Form::Density => {}
            }
            mode.normalise();
        }
        spectrum
    }

    /// Fills in a density at the dangling states. Each entry is the flow into that state in one step, divided by λ.
    /// `lump` is the entry of the lumped state, and `root` is the square root of its weight.
    fn fill_dangling(&self, mode: &mut Mode, (lump, root): (Complex64, Wide), weights: &[Wide]) {
        let times = |factor: Wide, entry: Complex64| Complex64::new(factor.times(entry.re), factor.times(entry.im));
        let chain = self.chain;
        let scale = self.kept / (1.0 - mode.rate);
        for j in (0..chain.states()).filter(|&j| chain.is_dangling(j)) {
            mode.put(j, scale * times(root * Wide::of(self.to[j]) / weights[j].sqrt(), lump));
        }
        for i in self.others.iter().map(|&i| i as usize) {
            for (j, q) in chain.outgoing.row(i).filter(|&(j, _)| chain.is_dangling(j)) {
                mode.put(
                    j,
                    mode.entry(j) + scale * times(Wide::of(q) * (weights[i] / weights[j]).sqrt(), mode.entry(i)),
                );
            }
        }
        mode.errors.vector *= scale.norm().hypot(1.0);
    }
}
