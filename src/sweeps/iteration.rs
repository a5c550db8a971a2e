//! One iteration, which consists of a few Gauss–Seidel sweeps; its error estimate; and a forecast of the remaining
//! work.

use super::anderson::{Anderson, Measures};
use super::exact::Iterate;
use super::levels::Levels;
use super::relative::{PATTERNS, Pattern, Relative};
use super::slices::Slices;
use super::tuning::{
    DIED_OUT, ENTRIES_PER_ITERATION, EXACT_SWEEP, EXTRAPOLATION_STEP, FILLING_CHANGE, ITERATION_REST, LAYOUT,
    LEAST_CORRECTION, LOG_RANGE, LOOSE_TOLERANCE, MARGIN, MARGIN_PER_ITERATION, MOST_FILLING,
    MOST_SWEEPS_PER_ITERATION, NEAR_ONE_LOG_RANGE, NOISE, PATIENCE, RESOLVED, ROUNDING_SHARE, SAFETY_WITHOUT_PROBE,
    SETTLED, SINGLE_CHANGE, SINGLE_SWEEP, SMALL_CHANGE, STUCK, STUCK_RATIO, USUAL_EXACT_SWEEPS,
    USUAL_SWEEPS_PER_ITERATION, VERY_EARLY_CHANGE, WARM_UP, WIDE_SWEEP, Work,
};
use crate::chain::{Equations, walk};
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Span, Wide};
use crate::sparse::Csr;

/// The order in which the states of a chain would be swept.
pub(crate) struct Schedule(pub(super) Levels);

impl Schedule {
    pub(crate) fn new(equations: Equations) -> Self {
        Self(Levels::new(equations.transitions, equations.is_transposed()))
    }

    /// The number of levels: the length of the longest path of neighbouring states with increasing numbers. On a grid
    /// that is the diameter. If paths were cut at weak transitions, they do not continue across a cut, so the depth can
    /// be far less than the length of the uncut path.
    pub(crate) fn depth(&self, equations: Equations) -> usize {
        equations.transitions.ranks().sum(self.0.count)
    }

    /// The work units that this number of `sweeps` would take on the `equations`, including their setup.
    pub(crate) fn work(equations: Equations, sweeps: f64) -> f64 {
        let transitions = equations.transitions;
        let [entries, rows] =
            [transitions.entries(), transitions.owned()].map(|count| transitions.ranks().largest(count));
        let work = |of: Work| of.on(entries, rows);
        let sweep = work(SINGLE_SWEEP) + work(ITERATION_REST) / USUAL_SWEEPS_PER_ITERATION + work(EXTRAPOLATION_STEP);
        work(LAYOUT) + USUAL_EXACT_SWEEPS * work(EXACT_SWEEP) + sweeps * sweep
    }
}

/// The matrix of some equations in the order of a schedule. It serves any right-hand side.
pub(crate) struct Layout {
    slices: Slices,
    pub(super) mixing: Option<Mixing>,
}

impl Layout {
    pub(crate) fn new(equations: Equations, schedule: Schedule) -> Self {
        Self { slices: Slices::new(equations, schedule.0), mixing: None }
    }
}

/// What a probe vector has shown by dying out. The slow modes of the sweeps do not depend on the right-hand side, so later
/// solves with the same directions need no probe vector.
#[derive(Clone, Copy)]
pub(super) struct Mixing {
    pattern: Pattern,
    /// The number of iterations that the probe vector lasted, as [`Anderson::reach`] counts them.
    reach: f64,
}

pub(crate) struct Sweeps<'a> {
    slices: &'a Slices,
    /// If it is set, the probe vector is zero.
    known_mixing: Option<Mixing>,
    exact: Iterate,
    relative: Relative,
    anderson: Anderson,
    pairs: Buffer<[f32; 2]>,
    pattern: Pattern,
    transitions: &'a Csr<f64>,
    is_closed: bool,
    tolerance: f64,
    /// How many more sweeps may be spent on filling in the zeros of the starting vector. Each rank delays that by up to two.
    filling: usize,
    /// Whether the sweeps are now in single precision.
    is_single: bool,
    is_damped: bool,
    has_mixed: bool,
    /// For each iteration: its change, and the larger of the factors by which the error and the probe vector exceed
    /// their targets.
    trail: Vec<[f64; 2]>,
    /// The number of sweeps so far, and their cost in work units.
    pub(crate) count: usize,
    pub(crate) work: f64,
    /// The work of the latest iteration.
    pace: f64,
}

impl<'a> Sweeps<'a> {
    /// Starts from a positive `start`, or else from a vector that is zero on most states and rises towards the
    /// solution.
    pub(crate) fn new(equations: Equations<'a>, layout: &'a Layout, start: Option<&[Wide]>, tolerance: f64) -> Self {
        let slices = &layout.slices;
        let transitions = equations.transitions;
        let source = equations.outside.map(|outside| outside.source);
        let exact = match start {
            Some(start) => Iterate::new(slices, |i| start[i], source),
            None if source.is_some() => Iterate::new(slices, |_| Wide::ZERO, source),
            None => {
                let mut visits = memory::zeros::<u32>(transitions.rows());
                walk::visited(equations.transitions).iter().for_each(|&i| visits[i as usize] += 1);
                let time = |i: usize| Wide::of(visits[i].into()) / Wide::of(equations.exit(i));
                Iterate::new(slices, |i| if visits[i] > 0 { time(i) } else { Wide::ZERO }, None)
            }
        };
        let mut sweeps = Self {
            known_mixing: layout.mixing,
            exact,
            relative: Relative::new(slices),
            anderson: Anderson::new(&slices.ranks, slices.places(), source.is_none()),
            pairs: memory::zeros(slices.room()),
            slices,
            // In the transposed equations values flow along the transitions, which mostly lead to later states.
            pattern: PATTERNS[usize::from(!equations.is_transposed())],
            transitions,
            is_closed: source.is_none(),
            tolerance,
            filling: if start.is_some() { 0 } else { MOST_FILLING + 2 * (slices.ranks.members().len() - 1) },
            is_single: false,
            is_damped: false,
            has_mixed: false,
            trail: Vec::new(),
            count: 0,
            work: 0.0,
            pace: 0.0,
        };
        sweeps.charge(LAYOUT, 1);
        sweeps
    }

    /// Adds the `work` of an operation, this many `times`.
    fn charge(&mut self, work: Work, times: usize) {
        self.work += times as f64 * work.on(self.slices.size[0], self.slices.size[1]);
    }

    fn charge_exact(&mut self) {
        self.charge(if self.exact.is_wide() { WIDE_SWEEP } else { EXACT_SWEEP }, 1);
    }

    /// Performs one iteration. Returns the estimated error, which is kept above the tolerance until the chain has
    /// mixed.
    pub(crate) fn iterate(&mut self) -> f64 {
        let before = self.work;
        let measures = if self.is_single { self.single_sweeps() } else { None };
        let (change, error, probe) = match measures {
            Some(measures) => self.advance(measures),
            None => (self.exact_sweeps(), f64::INFINITY, f64::INFINITY),
        };
        let unmixed = probe * (self.transitions.total() as f64).sqrt() / (DIED_OUT * f64::from(NOISE));
        memory::push(&mut self.trail, [change, (error / self.tolerance).max(unmixed)]);
        self.pace = self.work - before;
        self.has_mixed = unmixed <= 1.0;
        if self.has_mixed { error } else { error.max(probe / f64::from(NOISE)).max(2.0 * self.tolerance) }
    }

    /// Sweeps in full precision, and stops early if single precision can take over. Returns the change of the last
    /// sweep, scaled up to a whole iteration.
    fn exact_sweeps(&mut self) -> f64 {
        if std::mem::take(&mut self.is_single) {
            self.absorb_factors();
        }
        let mut change = f64::INFINITY;
        for _ in 0..PATTERNS[0].len() {
            let swept =
                self.exact.sweep(self.slices, self.pattern[0] == self.count.is_multiple_of(2), self.filling > 0);
            self.charge_exact();
            if self.filling == 1 && swept.has_zeros {
                self.exact.raise_zeros(self.slices);
            }
            self.count += 1;
            self.filling = if swept.has_zeros { self.filling.saturating_sub(1) } else { 0 };
            change = (swept.factors[1] / swept.factors[0]).ln();
            if change < SINGLE_CHANGE {
                self.is_single = true;
                self.anderson.restart();
                self.linearise(change);
                self.emit();
                break;
            }
        }
        change * PATTERNS[0].len() as f64
    }

    /// The number of single-precision sweeps in one iteration. Chains with short rows get more, because the
    /// acceleration would otherwise cost as much as the sweeps.
    fn length(&self) -> usize {
        let row = self.slices.mean_row;
        (2 * ((ENTRIES_PER_ITERATION / row).min(MOST_SWEEPS_PER_ITERATION) / 2.0).round() as usize)
            .max(self.pattern.len())
    }

    /// Performs the single-precision sweeps of one iteration. Returns `None` if the factors have left the range of
    /// single precision.
    fn single_sweeps(&mut self) -> Option<Measures> {
        // On a periodic chain, sweeps only move the errors around. Damping one whole sweep of each iteration by a half
        // cures that. Damping each state's update in place would not: along a path it only delays all errors alike.
        let recent = self.trail.last_chunk::<STUCK>();
        self.is_damped |= recent.is_some_and(|recent| {
            (0..2).any(|at| recent[1..].iter().all(|step| step[at] > STUCK_RATIO * recent[0][at]))
        });
        let length = self.length();
        for (at, &forward) in self.pattern.iter().cycle().take(length).enumerate() {
            let before = (self.is_damped && at == 0).then(|| self.pairs.clone());
            self.relative.sweep(self.slices, forward, &mut self.pairs);
            if let Some(before) = before {
                threads::for_each(&mut self.pairs, |i, pair| *pair = [0, 1].map(|at| 0.5 * (pair[at] + before[i][at])));
            }
        }
        self.count += length;
        self.charge(SINGLE_SWEEP, length);
        self.charge(ITERATION_REST, 1);
        self.anderson.record(&self.pairs, self.relative.base)
    }

    /// Extrapolates, and prepares the next sweeps. Returns the change, an error estimate that holds once the chain has
    /// mixed, and the size of the probe vector.
    fn advance(&mut self, measures: Measures) -> (f64, f64, f64) {
        let size = |span: Span| if self.is_closed { span.width() } else { span.and(Span([0.0; 2])).width() };
        let (change, probe) = (size(measures.changes), size(measures.probe));
        let Span([least, largest]) = measures.logs;
        let is_near_one = self.relative.base > 0.0;
        let factors = f64::from(measures.logs.largest() + (1.0 - self.relative.base));
        // Every sweep makes the same rounding errors, so they add up over a longer iteration.
        let growth =
            (self.slices.longest_row as f64).sqrt().max(2.0) * self.length() as f64 / self.pattern.len() as f64;
        let rounding = (f64::from(f32::EPSILON) * factors + f64::EPSILON) * growth;
        let error = self.margin() * (change + rounding);
        let steps = self.anderson.extrapolate();
        self.charge(EXTRAPOLATION_STEP, steps);
        let bounds = if is_near_one { NEAR_ONE_LOG_RANGE } else { LOG_RANGE };
        let is_rounded = change < RESOLVED * factors && self.margin() * rounding > self.tolerance * ROUNDING_SHARE;
        if least < *bounds.start() || largest > *bounds.end() || is_rounded && factors > LEAST_CORRECTION {
            self.absorb_factors();
            self.linearise(change);
        }
        self.emit();
        (change, error, probe)
    }

    /// The factor by which the error may exceed the change of one iteration, once the chain has mixed.
    fn margin(&self) -> f64 {
        let safety = if self.tolerance > LOOSE_TOLERANCE { SAFETY_WITHOUT_PROBE } else { 1.0 };
        let known = self.known_mixing.map_or(0.0, |known| safety * known.reach);
        MARGIN + MARGIN_PER_ITERATION * self.anderson.reach.max(known)
    }

    /// Sets the vectors that the next sweeps in single precision start from.
    fn emit(&mut self) {
        self.anderson.emit(&mut self.pairs, self.relative.base, self.known_mixing.is_none());
        self.slices.border.send_all(&mut self.pairs);
    }

    /// Multiplies the full-precision iterate by the factors, which then start again from 1.
    fn absorb_factors(&mut self) {
        self.exact.rescale(self.slices, self.anderson.start());
        self.anderson.shift();
    }

    /// Sets up the equations relative to the full-precision iterate. `change` is the latest change of its logarithms.
    fn linearise(&mut self, change: f64) {
        self.relative.base = f32::from(change < SETTLED);
        self.exact.linearise(self.slices, &mut self.relative);
        self.charge_exact();
        if change >= SETTLED || self.anderson.reach == 0.0 {
            let pattern = self.relative.best_pattern(self.slices);
            if std::mem::replace(&mut self.pattern, pattern) != pattern {
                self.anderson.forget();
            }
            self.known_mixing.take_if(|known| known.pattern != pattern);
        }
    }

    /// The work that is expected to remain; `None` while it is too early to tell.
    pub(crate) fn forecast(&self) -> Option<f64> {
        let done = Some(self.trail.len()).filter(|&done| done >= WARM_UP)?;
        let [change, _] = self.trail[done - 1];
        // While the iterate is still rising towards the solution, its change falls about as the inverse of the number
        // of iterations. Converging then takes about as long again.
        let filling = done as f64 * (2.0 * change).clamp(4.0, 8.0);
        let least_until = |end: usize| {
            self.trail[end.saturating_sub(3)..end].iter().fold(f64::INFINITY, |least, step| step[1].min(least))
        };
        let window = (done / 3).max(3);
        let now = least_until(done);
        let falling = now.ln() * window as f64 / (least_until(done - window) / now).ln().max(0.0);
        let iterations = match change {
            ..FILLING_CHANGE => falling,
            FILLING_CHANGE..VERY_EARLY_CHANGE => falling.max(filling / 4.0).min(2.5 * filling),
            _ => falling.max(filling / 4.0).min(filling),
        };
        Some(if iterations.is_nan() { f64::INFINITY } else { iterations * self.pace })
    }

    /// Whether the error has halved recently. The window allows an iteration for every few levels, which the iterate
    /// may need to spread over the whole chain.
    pub(crate) fn is_gaining(&self) -> bool {
        let done = self.trail.len();
        let patience = PATIENCE + (self.slices.levels / 4).min(20 * PATIENCE);
        let window = patience.max(done / 3);
        let least = |steps: &[[f64; 2]]| steps.iter().fold(f64::INFINITY, |least, step| step[1].min(least));
        done <= window
            || !done.is_multiple_of(16)
            || least(&self.trail[done - window..]) < least(&self.trail[..done - window]) / 2.0
    }

    /// Whether the latest iteration has changed no value by much.
    pub(crate) fn has_settled(&self) -> bool {
        self.trail.last().is_some_and(|&[change, _]| change < SMALL_CHANGE)
    }

    /// `None` until a probe vector has died out. Until then, no estimate of the error can be trusted.
    pub(super) fn mixing(&self) -> Option<Mixing> {
        self.has_mixed
            .then(|| self.known_mixing.unwrap_or(Mixing { pattern: self.pattern, reach: self.anderson.reach }))
    }

    /// Returns the iterate, indexed by state. It is positive.
    pub(crate) fn finish(mut self) -> Buffer<Wide> {
        if self.is_single {
            self.exact.rescale(self.slices, self.anderson.start());
        } else {
            self.exact.raise_zeros(self.slices);
        }
        let mut by_state = memory::scratch(self.transitions.rows());
        self.exact.by_state(self.slices, &mut by_state);
        self.transitions.halo.update(&mut by_state);
        by_state
    }
}
