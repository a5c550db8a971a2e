//! Modes without a factor and without levels, by Krylov iterations on a polynomial in B = I − L/unit.
//!
//! They find the modes of largest |1 − μ/unit|. Any mode with Re μ ≤ a has |1 − μ/unit| ≥ 1 − a/unit, so once the next
//! Ritz value lies below that bound, no mode of smaller Re μ or |μ| has been missed. The products subtract, so tiny
//! rates are left unresolved.

use num_complex::Complex64;

use super::job::Job;
use super::polynomial::{Polynomial, Step};
use super::scaling::{DiagonalScaling, Effort, MatrixFunction};
use super::schur::{Action, Krylov, Ritz, most_copies};
use super::span::{Residual, measure};
use super::spectrum::{Errors, Mode, Scaling, Spectrum, cluster_width, inherited_error, sort};
use super::tuning::{
    BALANCING_STEPS, CLUSTER_PATIENCE, FAIR_TRIAL, FIRST_DEGREE, FIRST_UNIT, ILL_CONDITIONED, LOG_DAMPING,
    MOST_BALANCINGS, NO_DIGIT, SAFE_UNIT, WHOLE_STATES,
};
use crate::dense::{self, Eigenpair, borrow, combine};
use crate::error::Result;
use crate::machine::{threads, worst};
use crate::numbers::LANES;
use crate::options::{Form, Options, Which};
use crate::progress::{Method, Stage, Stall};

/// The rounding error of a product with B.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

pub(crate) struct Outcome {
    pub(crate) spectrum: Spectrum,
    /// The number of products with four vectors.
    pub(crate) products: usize,
    /// Whether the iteration has stalled without a right digit, or found no diagonal scaling that leaves the rates their digits.
    pub(crate) is_lost: bool,
}

/// The modes that the option `which` asks for. The solve gives up if it would need a polynomial of a degree above `most_degree`.
/// After each iteration `goes_on` is told the products so far, and whether the diagonal scaling had to change.
pub(crate) fn solve(job: Job, most_degree: usize, goes_on: &dyn Fn(usize, bool) -> Result<bool>) -> Result<Outcome> {
    /// The most runs, each with another polynomial, scaling, unit or block.
    const MOST_RUNS: usize = 32;
    let (transitions, n) = (&*job.chain.outgoing, job.chain.outgoing.total());
    let fastest = transitions.fastest();
    let [first_unit, safe_unit] =
        if job.options.which == Which::Largest { [1.0; 2] } else { [FIRST_UNIT, SAFE_UNIT].map(|unit| unit * fastest) };
    let mut unit = if n <= WHOLE_STATES { safe_unit } else { first_unit };
    let mut scaling = DiagonalScaling::of(job.chain);
    let polynomial = Polynomial::power(if n <= WHOLE_STATES.max(8 * job.k) { 1 } else { FIRST_DEGREE });
    let mut search = Filtered {
        job,
        most_degree,
        safe_unit,
        polynomial,
        block: LANES,
        balancings: 0,
        products: 0,
        modes: Vec::new(),
        goes_on,
        stall: Stall::new(f64::INFINITY),
        is_lost: false,
        history: Vec::new(),
    };
    for _ in 0..MOST_RUNS {
        match search.run(&Step::new(transitions, &scaling, unit), &scaling)? {
            Next::Polynomial(better) => search.polynomial = better,
            Next::Rescale(better) => (scaling, search.balancings) = (better, search.balancings + 1),
            Next::SafeUnit => (unit, search.polynomial) = (safe_unit, polynomial),
            Next::WiderBlock => search.block *= 2,
            Next::End => break,
        }
    }
    let Filtered { modes, history, products, is_lost, .. } = search;
    Ok(Outcome { spectrum: Spectrum::new(modes, Scaling::Balanced, Method::Projection, history), products, is_lost })
}

/// Whether a mode is unconverged because its rate is lost in the rounding of products with transition rates up to
/// `fastest`.
pub(crate) fn is_unresolved(mode: &Mode, fastest: f64, options: &Options) -> bool {
    /// The tolerance must leave room for this many rounding errors of a product.
    const ROUNDING_MARGIN: f64 = 100.0;
    mode.errors.excess(options) > 1.0 && ROUNDING_MARGIN * ROUNDING * fastest > options.tolerance * mode.rate.norm()
}

enum Next {
    Polynomial(Polynomial),
    Rescale(DiagonalScaling),
    SafeUnit,
    WiderBlock,
    End,
}

struct Filtered<'a> {
    job: Job<'a>,
    most_degree: usize,
    safe_unit: f64,
    polynomial: Polynomial,
    block: usize,
    balancings: usize,
    products: usize,
    goes_on: &'a dyn Fn(usize, bool) -> Result<bool>,
    stall: Stall,
    is_lost: bool,
    /// The latest answer.
    modes: Vec<Mode>,
    history: Vec<f64>,
}

impl Filtered<'_> {
    fn run(&mut self, step: &Step, scaling: &DiagonalScaling) -> Result<Next> {
        /// The goal starts this factor below the tolerance, and falls by it whenever the modes miss the tolerance.
        const TIGHTENING: f64 = 100.0;
        /// The goal for the residual is not tightened below this.
        const LEAST_GOAL: f64 = 2e-15;
        /// Above this residual after two iterations, a polynomial of higher degree is considered.
        const FAR_FROM_CONVERGED: f64 = 1e-4;
        /// The polynomial is 1 at the stationary mode, so a Ritz value above this belongs to a fast mode.
        const LARGEST_SLOW: f64 = 1.5;
        let Job { chain, form, k, options, monitor, .. } = self.job;
        let n = scaling.states();
        let block = self.block;
        let function = &(step, self.polynomial);
        let action = Action::new(function, scaling, form == Form::Density && !chain.reversible, chain.reversible);
        // `wanted` real dimensions must converge to the residual `goal`. They grow until they are sure to hold the k
        // modes.
        let mut wanted = k;
        let most_wanted = 4 * k + 24;
        let mut goal = options.tolerance / TIGHTENING;
        let room = |wanted: usize| (2 * wanted + 8 * block).next_multiple_of(block);
        let whole = if n <= WHOLE_STATES { n } else { room(most_wanted) + block };
        let Some(mut krylov) = Krylov::new(action, block, whole) else { return Ok(Next::End) };
        for iteration in 1.. {
            let before = krylov.size();
            let size = (krylov.size() + 2 * block).max(wanted + 3 * block).min(room(wanted));
            let Some(ritz) = krylov.grow(size, monitor)? else { break };
            self.products += (krylov.size() - before).div_ceil(LANES) * self.polynomial.degree;
            let filling = |lanes: usize| dense::count_filling(ritz.iter().map(|ritz| ritz.pair.width()), lanes);
            let count = filling(if krylov.is_whole() { n } else { wanted });
            let residual = ritz[..count].iter().map(|ritz| ritz.residual).fold(0.0, worst);
            let condition = ritz[..count.min(filling(k))].iter().map(|ritz| ritz.pair.condition).fold(1.0, worst);
            self.history.push(condition * residual);
            monitor.report(Stage::Modes, self.history.len(), condition * residual)?;

            self.stall.note(condition * residual);
            let recent = || &self.history[self.history.len() - FAIR_TRIAL..];
            let has_stalled = self.stall.steps >= FAIR_TRIAL && recent().iter().all(|&error| error > NO_DIGIT);
            self.is_lost = has_stalled || condition * f64::EPSILON > options.tolerance;
            let is_out_of_iterations = self.history.len() >= options.max_iterations
                || has_stalled
                || !(self.goes_on)(self.products, self.balancings > 0)?;
            // Fast modes turn negative under a polynomial of odd degree. A small unit must not make them dominant.
            let is_fast = |ritz: &Ritz| ritz.pair.value.re < 0.0 || ritz.pair.value.norm() > LARGEST_SLOW;
            if step.unit < self.safe_unit
                && !is_out_of_iterations
                && ritz[..filling(wanted + block)].iter().any(is_fast)
            {
                return Ok(Next::SafeUnit);
            }
            if iteration == 2 && !is_out_of_iterations && !krylov.is_whole() && residual > FAR_FROM_CONVERGED {
                match self.better_polynomial(ritz[filling(wanted + block) - 1].pair.value.norm()) {
                    Some(better) if better.degree > self.most_degree => break,
                    Some(better) => return Ok(Next::Polynomial(better)),
                    None => {}
                }
            }
            let mut is_stuck = iteration % (2 * CLUSTER_PATIENCE + k) == 0;
            if residual <= goal || is_out_of_iterations {
                let values: Vec<_> = ritz[..count].iter().map(|ritz| ritz.pair.value).collect();
                if !krylov.is_whole() && !is_out_of_iterations && block <= k && most_copies(&values) + 1 >= block {
                    return Ok(Next::WiderBlock);
                }
                let next = ritz.get(count).map_or(0.0, |next| next.pair.value.norm() * (1.0 + next.residual));
                let beyond = if krylov.is_whole() { f64::NEG_INFINITY } else { self.polynomial.modulus(next) };
                let Some(is_complete) = self.extract(step, action, &krylov, &ritz[..count], beyond) else { break };
                let is_open =
                    |mode: &Mode| mode.errors.excess(options) > 1.0 && !is_unresolved(mode, step.unit, options);
                if is_out_of_iterations || is_complete && !self.modes.iter().any(is_open) {
                    break;
                } else if !is_complete && wanted < most_wanted {
                    wanted = (wanted + 2 + wanted / 4).min(most_wanted);
                } else if is_complete && goal > LEAST_GOAL && !krylov.is_whole() {
                    goal = (goal / TIGHTENING).max(LEAST_GOAL);
                } else if let Some(nearer) =
                    scaling.halfway_to_plain().filter(|_| is_complete && self.lacks_only_vectors())
                {
                    return Ok(Next::Rescale(nearer));
                } else if condition > ILL_CONDITIONED && self.balancings < MOST_BALANCINGS {
                    is_stuck = true;
                } else {
                    break;
                }
            }
            if (is_stuck || iteration == CLUSTER_PATIENCE) && condition > ILL_CONDITIONED && self.balancings == 0 {
                return Ok(Next::Rescale(scaling.flattened()));
            }
            if is_stuck && condition > ILL_CONDITIONED && self.balancings < MOST_BALANCINGS {
                let power = (step, Polynomial::power(self.polynomial.degree.max(FIRST_DEGREE)));
                self.products += 2 * BALANCING_STEPS * power.1.degree * k.div_ceil(LANES);
                return Ok(scaling
                    .rebalanced(&power, Effort::new(k, 0), 1.0, monitor)?
                    .map_or(Next::End, Next::Rescale));
            }
            if krylov.size() + block > room(wanted) {
                krylov.restart(&ritz, (room(wanted) + wanted) / 2);
            }
        }
        Ok(Next::End)
    }

    /// Whether the rates have converged, and another scaling may still be tried for the vectors.
    fn lacks_only_vectors(&self) -> bool {
        self.balancings < MOST_BALANCINGS
            && self.modes.iter().all(|mode| mode.errors.rate <= self.job.options.tolerance)
    }

    /// A polynomial that separates the wanted modes from the rest much better, if there is one. `size` is the modulus
    /// of the current polynomial at a mode just beyond the wanted ones.
    fn better_polynomial(&self, size: f64) -> Option<Polynomial> {
        /// The estimate is rough, so the degree grows by at most about this factor.
        const MOST_GROWTH: f64 = 8.0;
        /// A new start pays only if the degree grows by this factor.
        const LEAST_GROWTH: f64 = 2.0;
        /// A Chebyshev polynomial damps more cheaply than a power, so more is asked of it.
        const CHEBYSHEV_DAMPING: f64 = 1.5 * LOG_DAMPING;
        /// A chain that needed another scaling converges slowly, and a higher degree then saves many restarts.
        const RESCALED_DAMPING: f64 = 3.0 * LOG_DAMPING;
        /// Keeps the estimated degree finite.
        const LARGEST_MODULUS: f64 = 1.0 - 1e-12;
        let degree = self.polynomial.degree as f64;
        let modulus = self.polynomial.modulus(size).min(LARGEST_MODULUS);
        // The Ritz values of a reversible chain interlace its eigenvalues, so no wanted mode lies in the damped
        // interval.
        let (edge, best) = match self.job.chain.reversible {
            true => (modulus, CHEBYSHEV_DAMPING / modulus.recip().acosh()),
            false if self.balancings > 0 => (0.0, RESCALED_DAMPING / -modulus.ln()),
            false => (0.0, LOG_DAMPING / -modulus.ln()),
        };
        // A prime degree maps few roots of unity onto each other.
        let is_prime = |number: &usize| (2..=number.isqrt()).all(|divisor| !number.is_multiple_of(divisor));
        let degree =
            (best > LEAST_GROWTH * degree).then(|| (best.min(MOST_GROWTH * degree) as usize..).find(is_prime))??;
        Some(Polynomial { degree, edge })
    }

    /// Takes the best k modes of L in the span of the `chosen` Ritz vectors. All modes outside that span have |1 −
    /// μ/unit| ≤ `beyond`. Returns whether it is certain that none of them comes before the k modes in the requested
    /// order.
    fn extract(&mut self, step: &Step, action: Action, krylov: &Krylov, chosen: &[Ritz], beyond: f64) -> Option<bool> {
        /// Eigenvalues within this many cluster widths of each other may be tied.
        const TIE_WIDTHS: f64 = 10.0;
        let Job { chain, k, options, .. } = self.job;
        let Action { scaling, transposed, .. } = action;
        let mut vectors = krylov.vectors(chosen);
        let count = vectors.len();
        let mut residuals = vectors.clone();
        (step, Polynomial::power(1)).apply(transposed, 1.0, &mut residuals);
        let basis = [vec![scaling.null(transposed)], borrow(&vectors)].concat();
        let projected = scaling.products(&basis, &borrow(&residuals));
        combine(
            &basis,
            &mut residuals,
            faer::concat![[-&projected], [faer::Mat::<f64>::identity(count, count)]].as_ref(),
        );
        let pairs = dense::eigenpairs(projected.subrows(1, count), action.symmetric)?;
        let measured = measure(action, &pairs, &vectors, residuals);
        combine(&[], &mut vectors, dense::real_columns(count, &pairs).as_ref());
        scaling.centre(transposed, &mut vectors);

        let mut vectors = vectors.into_iter();
        let mode = |(pair, Residual { norm: residual, weighted }): (&Eigenpair, Residual)| {
            let lambda = pair.value;
            let image = self.polynomial.at(pair.value);
            let rate = (1.0 - lambda).conj() * step.unit;
            let size = rate.norm() / step.unit;
            let cluster = cluster_width(options);
            let apart = |ritz: &&Ritz| (ritz.pair.value - Complex64::new(image.re, image.im.abs())).norm();
            let nearest = chosen.iter().min_by(|a, b| apart(a).total_cmp(&apart(b)));
            let condition = nearest.map_or(1.0, |ritz| ritz.pair.condition).max(pair.condition);
            let distances = pairs.iter().map(|other| (other.value - lambda).norm()).filter(|&gap| gap > cluster * size);
            let gap = distances.fold(size.min((lambda.norm() - beyond).max(0.0)), f64::min);
            let error = if action.symmetric { residual * (residual / gap).min(1.0) } else { condition * residual };
            // The polynomial stretches relative distances by at least its degree.
            let error = worst(error, nearest.map_or(0.0, |ritz| ritz.hidden) / self.polynomial.degree as f64);
            let mut parts: Vec<_> = vectors.by_ref().take(pair.width()).collect();
            scaling.to_plain(transposed, &mut parts);
            parts.iter_mut().skip(1).for_each(|im| threads::for_each(im, |_, y| *y = -*y));
            let errors = Errors {
                residual: weighted * lambda.norm().max(1.0) / size,
                rate: (error + condition * ROUNDING) / size + inherited_error(chain.error, condition),
                vector: (weighted + ROUNDING) / gap,
            };
            Mode { rate, re: parts.remove(0), im: parts.pop().unwrap_or_default(), errors }
        };
        let mut modes: Vec<Mode> = pairs.iter().zip(measured).map(mode).collect();
        sort(&mut modes, options);
        modes.truncate(dense::count_filling(modes.iter().map(Mode::width), k));
        // The least |1 − μ/unit| of a mode that would come before this one, or be tied with it.
        let reach = |mode: &Mode| match options.which {
            Which::Nearest => 1.0 - mode.rate.norm() / step.unit,
            Which::Slowest => 1.0 - mode.rate.re / step.unit,
            Which::Largest => (1.0 - mode.rate).norm(),
        };
        let is_sure =
            |mode: &Mode| reach(mode) - TIE_WIDTHS * cluster_width(options) * mode.rate.norm() / step.unit > beyond;
        let is_complete = modes.iter().all(is_sure);
        modes.iter_mut().filter(|mode| !is_sure(mode)).for_each(|mode| mode.errors.rate = worst(mode.errors.rate, 1.0));
        self.modes = modes;
        Some(is_complete)
    }
}
