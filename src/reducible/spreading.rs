//! A mode of one class, spread to the whole chain.
//!
//! An observable spreads to the classes that lead to its own, and a density to the classes that its own leads to. Each such class
//! takes one solve with L − μ. Where the engine's vector is too rough for that, or for the weights of the whole chain, it is
//! [refined](crate::modes::refinement) first.
//!
//! The error is measured by a *twin*: a second vector and rate, changed by their errors, that spread in the same way.

use std::collections::HashMap;
use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex64;

use super::carried;
use super::classes::ClassMode;
use crate::chain::Components;
use crate::elimination::{ShiftedFactor, Tree};
use crate::error::Result;
use crate::machine::{Buffer, threads};
use crate::modes::refinement::{Class, Pair, TWIN_MARGIN, length};
use crate::modes::{Errors, Job, Mode, ROUGH_RATE_ERROR};
use crate::numbers::{Positive, Wide, WideComplex, random};
use crate::options::Form;
use crate::plan;
use crate::sparse::Csr;

/// The factors that refine a mode whose rate is already close.
const REFINING_FACTORS: usize = 3;

/// The rate of a twin differs by at least this, relatively. A rate that two classes share to within rounding then shows in it.
const LEAST_TWIN_DISTANCE: f64 = 1e-13;

/// A twin whose length differs by more than this share shows that another class has nearly the same rate.
const RESONANCE: f64 = 0.01;

/// Such a mode is spread again, at this relative distance from its rate and at twice that. If the first vector is the given number
/// of times as long as the second, the solution has a pole at the rate.
const PROBING_DISTANCE: f64 = 1e-8;
const POLE_RATIO: f64 = 1.5;

type Vector = Buffer<WideComplex>;

/// A rate with a vector on the states of its class.
struct Start {
    rate: Complex64,
    vector: Vector,
}

/// A start and its twin, with the absolute error of the carried vector on its own class.
struct Twins {
    starts: [Start; 2],
    rate_error: f64,
    own_error: Wide,
}

/// A class by itself. It has no tree if a factor is out of reach.
struct Block {
    transitions: Csr<f64>,
    killing: Buffer<f64>,
    tree: Option<Arc<Tree>>,
}

pub(super) struct Spreading<'a> {
    transitions: &'a Csr<f64>,
    components: &'a Components,
    /// The factor that turns an entry into that of a carried mode.
    scaling: Buffer<Wide>,
    /// The rate of a restart, in the time of the chain itself, and where it leads.
    restart: Option<(f64, &'a [f64])>,
    job: Job<'a>,
    blocks: HashMap<usize, Block>,
    /// The work that factors may still take.
    work: f64,
    /// A rate that has been shown to be defective.
    pub(super) defective: Option<Complex64>,
}

impl<'a> Spreading<'a> {
    /// For carried modes with these `weights`. The `chain` of the `job` is ignored.
    pub(super) fn new(
        (transitions, components): (&'a Csr<f64>, &'a Components),
        weights: &[Wide],
        restart: Option<(f64, &'a [f64])>,
        work: f64,
        job: Job<'a>,
    ) -> Self {
        let form = job.form;
        let scaling = threads::map(weights, |weight| carried::factor(form, Wide::ONE, weight));
        Self { transitions, components, scaling, restart, job, blocks: HashMap::new(), work, defective: None }
    }

    /// The carried mode, or `None` if it needs a factor that is out of reach.
    pub(super) fn carried(&mut self, own: &ClassMode) -> Result<Option<Mode>> {
        let options = self.job.options;
        let Some(plain) = self.measured(own.class, &self.as_found(own))? else { return Ok(None) };
        // Only the engine can say that no other mode comes before this one, unless it is the decay rate of its class.
        let is_placed =
            own.mode.errors.rate <= if own.positive.is_some() { ROUGH_RATE_ERROR } else { options.tolerance };
        let can_refine = own.scaling.len() > 1 && is_placed && self.defective.is_none();
        if plain.errors.excess(options) <= 1.0 || !can_refine {
            return Ok(Some(plain));
        }
        let Some(twins) = self.refined(own)? else { return Ok(None) };
        let refined = self.measured(own.class, &twins)?;
        Ok(refined
            .map(|refined| if refined.errors.excess(options) < plain.errors.excess(options) { refined } else { plain }))
    }

    fn as_found(&self, own: &ClassMode) -> Twins {
        let ClassMode { class, mode, positive, scaling } = own;
        let (scaling, carrying, form) = (&scaling[..], &self.scaling, self.job.form);
        let unscaling = |at: usize| if form == Form::Density { scaling[at] } else { Wide::ONE / scaling[at] };
        let Errors { rate: rate_error, vector: error, .. } = mode.errors;
        let (members, error) = (self.components.members(*class), Wide::of(error.clamp(0.0, 1.0).max(f64::EPSILON)));
        let entry = |at: usize| match positive {
            Some(positive) => positive[at].into(),
            None => WideComplex::of(Some(mode.entry(at)).filter(|entry| entry.is_finite()).unwrap_or_default()),
        };
        let vector = threads::tabulate(members.len(), |at| entry(at) * unscaling(at));
        // Random phases give any sum of the entries the largest error that the norm allows. An entry of a positive vector has a
        // bound of its own, and the sums of those bounds matter.
        let error_at = |at: usize| if positive.is_some() { vector[at].abs() } else { unscaling(at) } * error;
        let phase = |at: usize| WideComplex::of(Complex64::cis(TAU * random::uniform(0, at)));
        let twin = threads::tabulate(members.len(), |at| vector[at] + phase(at) * error_at(at));
        let carried_error = |at: usize| error_at(at) * carrying[members[at] as usize];
        let own_error = match positive {
            Some(_) => length(members.len(), |at| carried_error(at).into()),
            None => threads::reduce(members.len(), Wide::ZERO, carried_error, Wide::larger),
        };
        let starts = [Start { rate: mode.rate, vector }, Start { rate: moved(mode.rate, rate_error), vector: twin }];
        Twins { starts, rate_error, own_error }
    }

    /// `None` if a factor is out of reach.
    fn refined(&mut self, own: &ClassMode) -> Result<Option<Twins>> {
        let Job { form, monitor, .. } = self.job;
        let ClassMode { mode, scaling, positive, .. } = own;
        let scaling = &scaling[..];
        let vectors = match positive {
            Some(positive) => Pair {
                density: threads::tabulate(scaling.len(), |at| (positive[at] * scaling[at]).into()),
                observable: threads::tabulate(scaling.len(), |at| (positive[at] / scaling[at]).into()),
            },
            None => Pair::of_scaled(mode, form, scaling),
        };
        let Some(class) = self.class(own.class, REFINING_FACTORS)? else { return Ok(None) };
        let found = class.refine((mode.rate, vectors), REFINING_FACTORS, f64::INFINITY, monitor)?;
        // The engine has placed the mode among the others, so the refinement must stay with it.
        let moved_by = (found.rate - mode.rate).norm() / mode.rate.norm();
        let is_same = moved_by <= TWIN_MARGIN * mode.errors.rate + found.error;
        let rate_error = if is_same { found.error.min(moved_by + mode.errors.rate) } else { moved_by.max(1.0) };
        let [vector, twin] = [&found.vectors, &found.twins].map(|pair| threads::copied(pair.of_form(form)));
        let members = self.components.members(own.class);
        let carrying = &self.scaling;
        let difference = length(members.len(), |at| (vector[at] - twin[at]) * carrying[members[at] as usize]);
        let starts = [Start { rate: found.rate, vector }, Start { rate: moved(found.rate, rate_error), vector: twin }];
        Ok(Some(Twins { starts, rate_error, own_error: Wide::of(TWIN_MARGIN) * difference }))
    }

    /// Spreads both `twins` from their `class`, and compares them.
    fn measured(
        &mut self,
        class: usize,
        Twins { starts: [start, twin], rate_error, own_error }: &Twins,
    ) -> Result<Option<Mode>> {
        let Some(mut vector) = self.spread(class, start.rate, &start.vector)? else { return Ok(None) };
        let Some(mut other) = self.spread(class, twin.rate, &twin.vector)? else { return Ok(None) };
        self.put(class, &start.vector, &mut other);
        if (self.length_ratio(&vector, &other) - 1.0).abs() > RESONANCE && *rate_error < PROBING_DISTANCE * RESONANCE {
            let mut probe =
                |times: f64| self.spread(class, start.rate * (1.0 - times * PROBING_DISTANCE), &start.vector);
            let (Some(nearer), Some(farther)) = (probe(1.0)?, probe(2.0)?) else { return Ok(None) };
            if self.length_ratio(&nearer, &farther) > POLE_RATIO {
                self.defective = Some(start.rate);
                let mut mode = Mode::of_twins((start.rate, *rate_error), [&vector, &other], &self.scaling);
                mode.errors.vector = mode.errors.vector.max(1.0);
                return Ok(Some(mode));
            }
            (vector, other) = (nearer, farther);
        }
        self.centre(start.rate, &mut vector);
        self.centre(start.rate, &mut other);
        let mut mode = Mode::of_twins((start.rate, *rate_error), [&vector, &other], &self.scaling);
        let whole = self.length(&vector);
        mode.errors.vector += if whole == Wide::ZERO { f64::INFINITY } else { (*own_error / whole).double() };
        Ok(Some(mode))
    }

    fn length(&self, vector: &[WideComplex]) -> Wide {
        let scaling = &self.scaling;
        length(vector.len(), |i| vector[i] * scaling[i])
    }

    fn length_ratio(&self, first: &[WideComplex], second: &[WideComplex]) -> f64 {
        let below = self.length(second);
        if below == Wide::ZERO { 1.0 } else { (self.length(first) / below).double() }
    }

    /// A restart keeps a density, and subtracts a constant from an observable.
    fn centre(&self, rate: Complex64, vector: &mut [WideComplex]) {
        if let Some((restart, to)) = self.restart.filter(|_| self.job.form == Form::Observable) {
            let mean = threads::reduce(to.len(), WideComplex::ZERO, |i| vector[i] * to[i], |a, b| a + b);
            let constant = mean * restart * WideComplex::of(rate + restart).recip();
            threads::for_each(vector, |_, entry| *entry = *entry - constant);
        }
    }

    fn put(&self, class: usize, own: &[WideComplex], vector: &mut [WideComplex]) {
        self.components.members(class).iter().zip(own).for_each(|(&i, &entry)| vector[i as usize] = entry);
    }

    /// The vector on all states, from its entries on its `own` class. Transitions lead only to earlier classes.
    fn spread(&mut self, own: usize, rate: Complex64, entries: &[WideComplex]) -> Result<Option<Vector>> {
        let (transitions, components) = (self.transitions, self.components);
        let members = |class: usize| components.members(class).iter().map(|&i| i as usize);
        let leaving = |i: usize| transitions.row(i).filter(move |&(j, _)| components.of(j) != components.of(i));
        let mut vector = Buffer::filled(transitions.rows(), WideComplex::ZERO);
        self.put(own, entries, &mut vector);
        if self.job.form == Form::Observable {
            for class in own + 1..components.count() {
                for i in members(class) {
                    vector[i] = leaving(i).fold(WideComplex::ZERO, |sum, (j, q)| sum + vector[j] * q);
                }
                if !self.solve(class, rate, &mut vector)? {
                    return Ok(None);
                }
            }
        } else {
            for class in (0..=own).rev() {
                if class != own && !self.solve(class, rate, &mut vector)? {
                    return Ok(None);
                }
                for i in members(class) {
                    let density = vector[i];
                    leaving(i).for_each(|(j, q)| vector[j] += density * q);
                }
            }
        }
        self.job.monitor.poll()?;
        Ok(Some(vector))
    }

    /// Replaces the right-hand side on a `class` by the solution for L − `rate`. Returns whether a factor was within reach.
    fn solve(&mut self, class: usize, rate: Complex64, vector: &mut [WideComplex]) -> Result<bool> {
        let Job { form, monitor, .. } = self.job;
        let members = self.components.members(class);
        if members.iter().all(|&i| vector[i as usize].is_zero()) {
            return Ok(true);
        }
        if let [i] = *members {
            let pivot = ShiftedFactor::regular(WideComplex::of(self.transitions.row_sum(i as usize) - rate), rate);
            vector[i as usize] = vector[i as usize] * pivot.recip();
            return Ok(true);
        }
        let Some(Class { transitions, killing, tree }) = self.class(class, 1)? else { return Ok(false) };
        let mut own = threads::map(members, |i| vector[i as usize]);
        ShiftedFactor::new(tree, transitions, killing, rate, monitor)?.solve(form == Form::Density, &mut own);
        self.put(class, &own, vector);
        Ok(true)
    }

    /// A `class` with its tree, if the work that is left allows so many `factors` of it.
    fn class(&mut self, class: usize, factors: usize) -> Result<Option<Class<'_>>> {
        let Job { options, monitor, .. } = self.job;
        let times = factors as f64 * ShiftedFactor::WORK;
        if !self.blocks.contains_key(&class) {
            let members = self.components.members(class);
            let place = |j: usize| members.binary_search(&(j as u32)).ok().map(|place| place as u32);
            let (whole, components) = (self.transitions, self.components);
            let leaving = |i: u32| whole.row(i as usize).filter(|&(j, _)| components.of(j) != class);
            let killing = threads::map(members, |i| leaving(i).map(|(_, q)| q).sum());
            let transitions = self.transitions.restricted(members, place);
            let tree = plan::tree_for_shifts(&transitions, self.work / times, options, monitor)?;
            if self.blocks.try_reserve(1).is_err() {
                return Ok(None);
            }
            self.blocks.insert(class, Block { transitions, killing, tree });
        }
        let Block { transitions, killing, tree: Some(tree) } = &self.blocks[&class] else { return Ok(None) };
        self.work -= times * tree.cost.work;
        Ok((self.work >= 0.0).then_some(Class { transitions, killing, tree }))
    }
}

/// The rate of a twin, for a rate with this relative `error`.
fn moved(rate: Complex64, error: f64) -> Complex64 {
    rate * (1.0 - if error < ROUGH_RATE_ERROR { error.max(LEAST_TWIN_DISTANCE) } else { ROUGH_RATE_ERROR })
}
