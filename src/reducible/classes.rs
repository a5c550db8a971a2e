//! The relaxation rates of a reducible chain, class by class.
//!
//! L is block triangular, so its rates are those of its classes. A transient class has its decay rate θ, and θ plus each rate of the
//! chain that is conditioned to stay in it. That chain is irreducible, and reversible if the class is, so every engine serves it.

use std::rc::Rc;

use num_complex::Complex64;

use super::carried;
use super::decay::Decay;
use super::perron::{Perron, ROUGH_MARGIN};
use crate::chain::{Chain, Components, Kind};
use crate::dense;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::modes::{Errors, Job, Mode, ROUGH_RATE_ERROR, cluster_width, rank_beyond};
use crate::numbers::{Positive, Wide};
use crate::options::{Options, Which};
use crate::plan::{self, Answer};
use crate::progress::Method;
use crate::sparse::Csr;

/// The rounding error of the rank of a mode, relative to |μ|.
const RANK_ROUNDING: f64 = 1e-13;

/// Without detailed balance, a change of the killing rates is taken to move a rate by this many times its mean under the mode.
const IRREVERSIBLE_MARGIN: f64 = 100.0;

/// The relative gap between two rates of a conditioned chain is taken to be at least this.
const LEAST_GAP: f64 = 1e-3;

/// A mode on the states of its class.
pub(super) struct ClassMode {
    pub(super) class: usize,
    /// Its vector is the observable times the `scaling`, or the density over it. A decay rate has no vector here.
    pub(super) mode: Mode,
    pub(super) scaling: Rc<Buffer<Wide>>,
    /// For a decay rate, the vector in that scaling. The error of the mode's vector then holds for each entry, relative to itself.
    pub(super) positive: Option<Buffer<Wide>>,
}

/// The first k modes in the wanted order, among all modes of some classes.
pub(super) struct Best<'a> {
    pub(super) modes: Vec<ClassMode>,
    /// The classes with a mode that was not found, or is too uncertain to be left out. Each has the last rate that is known before it.
    pub(super) unsettled: Vec<(usize, Complex64)>,
    /// Why an engine has failed on one of them, if it knows.
    pub(super) doubt: Option<String>,
    /// The method and the convergence history of the first class that an engine has solved.
    pub(super) method: Method,
    pub(super) history: Vec<f64>,
    transitions: &'a Csr<f64>,
    components: &'a Components,
    /// A restart will add this to every rate, which can change the order of their moduli.
    offset: f64,
    job: Job<'a>,
}

impl<'a> Best<'a> {
    /// With no class yet. The `chain` of the `job` is ignored.
    pub(super) fn new(transitions: &'a Csr<f64>, components: &'a Components, offset: f64, job: Job<'a>) -> Self {
        let (modes, unsettled, history) = (Vec::new(), Vec::new(), Vec::new());
        Self {
            modes,
            unsettled,
            doubt: None,
            method: Method::Elimination,
            history,
            transitions,
            components,
            offset,
            job,
        }
    }

    /// Ties are broken by |μ|, and then in favour of the class that came first, so that densities and observables belong to the same
    /// modes.
    fn is_before(&self, rate: Complex64, other: Complex64) -> bool {
        let options = self.job.options;
        let [own, others] = [rate, other].map(|rate| rank_beyond(rate, options.which, self.offset));
        let error_bound = options.tolerance * own.abs() + RANK_ROUNDING * rate.norm();
        own < others - error_bound
            || own <= others + error_bound && rate.norm() * (1.0 + cluster_width(options)) < other.norm()
    }

    fn insert(&mut self, found: ClassMode) {
        let at = self.modes.iter().position(|other| self.is_before(found.mode.rate, other.mode.rate));
        self.modes.insert(at.unwrap_or(self.modes.len()), found);
        let count = dense::count_filling(self.modes.iter().map(|own| own.mode.width()), self.job.k);
        for ClassMode { class, mode: Mode { rate, errors, .. }, .. } in self.modes.drain(count..) {
            // Its error may hide that it belongs among the best, by its modulus or by its real part.
            if (self.job.options.tolerance..ROUGH_RATE_ERROR).contains(&errors.rate) {
                memory::push(&mut self.unsettled, (class, rate * (1.0 - errors.rate) - errors.rate * rate.norm()));
            }
        }
    }

    /// Whether a mode that has been left out might come before this `rate`.
    pub(super) fn is_in_doubt(&self, rate: Complex64) -> bool {
        self.unsettled.iter().any(|&(_, known)| self.is_before(known, rate))
    }

    /// The number of real dimensions that are left for modes after this `rate`.
    fn room_after(&self, rate: Complex64) -> usize {
        let earlier = self.modes.iter().filter(|own| !self.is_before(rate, own.mode.rate));
        self.job.k.saturating_sub(earlier.map(|own| own.mode.width()).sum())
    }

    pub(super) fn add_closed(&mut self, chain: &Chain, classes: impl Iterator<Item = usize>) -> Result<()> {
        let components = self.components;
        for class in classes.filter(|&class| components.members(class).len() > 1) {
            self.add_irreducible(class, &chain.on_states(components.members(class)), None, self.job.k)?;
        }
        Ok(())
    }

    /// Adds the decay rates first, since they show which classes can have further modes among the best. It must come before
    /// any other class is added.
    pub(super) fn add_transient(&mut self, classes: &[usize]) -> Result<()> {
        let Job { k, options, monitor, .. } = self.job;
        let decays = Decay::of_classes(self.transitions, self.components, &mut classes.iter().copied());
        let mut decays = memory::collect(classes.iter().copied().zip(decays));
        decays.sort_by(|a, b| a.1.rate().total_cmp(&b.1.rate()));
        let mut slow = Vec::new();
        for (class, decay) in decays {
            let last = self.modes.get(k - 1).map_or(f64::INFINITY, |last| last.mode.rate.re);
            match decay {
                Decay::State(rate) if rate < last => {
                    self.add_decay(class, [rate, f64::EPSILON, 0.0], &[Wide::ONE], &[Wide::ONE])
                }
                Decay::Class(mut found) if found.perron.floor < last => {
                    let perron = &mut found.perron;
                    perron.iterate(last, options, monitor)?;
                    if (1.0 - ROUGH_MARGIN) * perron.floor < last {
                        let Answer { value: pi, report } = perron.conditioned(options, monitor)?;
                        let error = perron.rate_error() / perron.floor;
                        self.add_decay(class, [perron.floor, error, report.error], &perron.h, &pi);
                        memory::push(&mut slow, (class, found.perron));
                    }
                }
                _ => {}
            }
        }
        slow.sort_by(|a, b| a.1.floor.total_cmp(&b.1.floor));
        for (class, perron) in slow {
            let room = self.room_after(perron.floor.into());
            if room > 0 {
                let mut transitions = Csr::clone(&perron.transformed());
                let time_scale = self.time_scale(perron.floor);
                transitions.update_entries(|_, _, q| q / time_scale);
                self.add_irreducible(class, &Chain::of_transitions(transitions, Kind::Rates), Some(&perron), room)?;
            }
        }
        Ok(())
    }

    /// The conditioned chain is divided by this. For the largest |λ| that makes it a stochastic matrix, whose |λ| have the wanted order.
    fn time_scale(&self, decay_rate: f64) -> f64 {
        if self.job.options.which == Which::Largest { (1.0 - decay_rate).max(f64::EPSILON) } else { 1.0 }
    }

    /// Adds a decay rate with the errors of itself and of its vector. `h` is its observable, and `pi` the π of the conditioned chain.
    fn add_decay(&mut self, class: usize, [rate, error, vector]: [f64; 3], h: &[Wide], pi: &[Wide]) {
        if error >= ROUGH_RATE_ERROR || error.is_nan() {
            memory::push(&mut self.unsettled, (class, Complex64::ZERO));
        }
        let errors = Errors { residual: vector, rate: error, vector };
        self.insert(ClassMode {
            class,
            mode: Mode { rate: rate.into(), re: Buffer::default(), im: Buffer::default(), errors },
            scaling: Rc::new(threads::tabulate(h.len(), |i| pi[i].sqrt() / h[i])),
            positive: Some(threads::map(pi, Wide::sqrt)),
        });
    }

    /// Adds at most so many modes of an irreducible `chain`: a closed class, or the conditioned chain of a transient one.
    fn add_irreducible(&mut self, class: usize, chain: &Chain, perron: Option<&Perron>, most: usize) -> Result<()> {
        let options = &Options { whole: false, symmetrise: false, ..plan::share(self.job.options, 0.0, 1) };
        let k = most.min(chain.states() - 1);
        let decay_rate = perron.map_or(0.0, |perron| perron.floor);
        let prepared = plan::set_up(chain, options, self.job.monitor)?;
        let found = carried::of_irreducible(&prepared, Job { k, options, ..self.job }, self.offset + decay_rate)?;
        let pi = carried::weights(prepared.own_pi());
        let scaling =
            Rc::new(threads::tabulate(pi.len(), |i| pi[i].sqrt() / perron.map_or(Wide::ONE, |perron| perron.h[i])));
        let time_scale = self.time_scale(decay_rate);
        let rate_of = |mode: &Mode| decay_rate + mode.rate * time_scale;

        let known = found.modes.iter().take_while(|mode| mode.errors.rate < ROUGH_RATE_ERROR);
        if known.clone().map(Mode::width).sum::<usize>() < k {
            memory::push(&mut self.unsettled, (class, known.last().map_or(decay_rate.into(), rate_of)));
        }
        let place =
            if perron.is_some() { "in the chain that is conditioned to stay in a transient class, " } else { "" };
        self.doubt = self.doubt.take().or(found.doubt.map(|doubt| format!("{place}{doubt}")));
        if self.history.is_empty() {
            (self.method, self.history) = (found.method, found.history);
        }
        for mut mode in found.modes {
            let rate = rate_of(&mode);
            if let Some(perron) = perron.filter(|_| mode.errors.rate < ROUGH_RATE_ERROR) {
                // The conditioned chain lacks the killing rates that the iteration for the decay rate has left.
                let margin = if prepared.equilibrium.reversible { 1.0 } else { IRREVERSIBLE_MARGIN };
                let lacking = margin
                    * threads::reduce(pi.len(), 0.0, |i| mode.entry(i).norm_sqr() * perron.doubt(i), |a, b| a + b);
                let own = mode.errors.rate * mode.rate.norm() * time_scale;
                mode.errors.rate = (own + lacking + perron.rate_error()) / rate.norm();
                mode.errors.vector +=
                    lacking / (cluster_width(options) * rate.norm()).max(mode.rate.norm() * LEAST_GAP);
            }
            mode.rate = rate;
            self.insert(ClassMode { class, mode, scaling: scaling.clone(), positive: None });
        }
        Ok(())
    }
}
