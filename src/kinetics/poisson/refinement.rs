//! Iterative refinement of the solution, with both estimates of its error.

use super::problem::{Problem, Sums};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::plan::{Answer, Quantity, Resolvent, Signed};
use crate::progress::{Monitor, Report, Stage};

/// The most solves for the residual, the first of which is the right-hand side itself.
const MOST_STEPS: usize = 8;

/// The right-hand sides that the planner is told to expect: the two parts of two steps.
const EXPECTED_SOLVES: usize = 4;

/// The tolerance of a solve that only carries errors along.
const ROUGH: f64 = 1e-3;

/// The rounding error of a residual, relative to the sum of the absolute values of its terms.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// The error that remains after a step of refinement is taken to be at most this many times its correction.
const CORRECTION_MARGIN: f64 = 2.0;

/// Gives the relative error of a solution from a bound on the absolute error of each entry.
pub(super) type Measure<'a> = &'a dyn Fn(&[f64], &[Wide]) -> f64;

/// The best solution for `b` that a few steps find. The error in its report is that of the `measure`. The report has a
/// shortfall only if a solve has failed.
pub(super) fn solve(problem: &Problem, b: &[f64], measure: Measure, monitor: &Monitor) -> Result<Answer<Buffer<f64>>> {
    let n = problem.pi.len();
    let resolvent = Resolvent::new(problem.transitions, |i| !problem.is_root(i))
        .with_pi(problem.is_irreducible.then_some(&problem.pi))
        .reusable(EXPECTED_SOLVES);
    let mut refinement = Refinement {
        problem,
        b,
        monitor,
        resolvent,
        solution: memory::zeros(n),
        pi: threads::map(&problem.pi, Wide::double),
    };
    let mut best = refinement.step(true, measure)?;
    let mut latest_error = f64::INFINITY;
    for step in 1..MOST_STEPS {
        if best.report.error <= problem.options.vector_tolerance || best.report.error.is_infinite() {
            break;
        }
        monitor.report(Stage::Stationary, step, best.report.error)?;
        let next = refinement.step(false, measure)?;
        if !next.report.converged() {
            best.report.shortfall = next.report.shortfall;
            break;
        }
        let has_stalled = next.report.error >= latest_error / 2.0;
        latest_error = next.report.error;
        if next.report.error < best.report.error {
            best = next;
        }
        if has_stalled {
            break;
        }
    }
    Ok(best)
}

struct Refinement<'a> {
    problem: &'a Problem<'a>,
    b: &'a [f64],
    monitor: &'a Monitor<'a>,
    resolvent: Resolvent<'a>,
    /// It is centred.
    solution: Buffer<f64>,
    /// π is part of the right-hand side for a density, and is then refined as well.
    pi: Buffer<f64>,
}

/// A centred solution for some residual, and a bound on the error that the solve leaves in each entry.
struct Correction {
    values: Vec<f64>,
    errors: Buffer<Wide>,
}

impl Refinement<'_> {
    /// Corrects the solution by one solve for its residual, and returns it with its estimated error.
    fn step(&mut self, is_first: bool, measure: Measure) -> Result<Answer<Buffer<f64>>> {
        let problem = self.problem;
        let tolerance = problem.options.vector_tolerance;
        if problem.form == Form::Density && !is_first && self.total_of_b() != 0.0 {
            let mut excess = problem.apply(&self.pi).values;
            problem.make_consistent(&mut excess);
            let Answer { value: correction, report } = self.correction(&excess)?;
            if !report.converged() {
                return Ok(self.without_bound(report));
            }
            threads::for_each(&mut self.pi, |i, p| *p -= correction.values[i]);
        }
        let residual = self.residual();
        let Answer { value: correction, report } = self.correction(&residual.values)?;
        threads::for_each(&mut self.solution, |i, x| *x += correction.values[i]);
        if !report.converged() || !problem.ranks().all(threads::all(&self.solution, f64::is_finite)) {
            return Ok(self.without_bound(report));
        }

        let solution = threads::copied(&self.solution);
        let error_with = |more: &(dyn Fn(usize) -> Wide + Sync)| {
            let own = |i: usize| correction.errors[i] + Wide::of((problem.pi_error + ROUNDING) * solution[i].abs());
            measure(&solution, &threads::tabulate(solution.len(), |i| own(i) + more(i)))
        };
        // The first correction is the whole solution, so this estimate is then above 1.
        let mut error = error_with(&|i| Wide::of(correction.values[i].abs()) * Wide::of(CORRECTION_MARGIN));
        if error > tolerance
            && error_with(&|_| Wide::ZERO) <= tolerance
            && let Some(carried) = self.carry(self.uncertainty(&residual))?
        {
            error = error.min(error_with(&|i| carried[i]));
        }
        // A first solution of zero tells nothing, as its parts may have cancelled.
        let error = if error.is_finite() { error } else { f64::MAX };
        Ok(Answer { value: solution, report: Report { error, ..report } })
    }

    /// The solution as it stands, with an infinite error.
    fn without_bound(&self, report: Report) -> Answer<Buffer<f64>> {
        Answer { value: threads::copied(&self.solution), report: Report { error: f64::INFINITY, ..report } }
    }

    fn total_of_b(&self) -> f64 {
        let b = self.b;
        self.problem.sum(|i| b[i])
    }

    /// The consistent residual of the solution.
    fn residual(&self) -> Sums {
        let problem = self.problem;
        let Sums { mut values, mut sizes } = problem.apply(&self.solution);
        let centred = (problem.form == Form::Observable).then(|| problem.centred(self.b));
        let (b, pi) = (self.b, &self.pi);
        let total = if centred.is_some() { 0.0 } else { self.total_of_b() };
        let subtracted = centred.as_ref().map_or(0.0, |centred| problem.at_root(centred).abs());
        // The entry of the right-hand side, and the size of what was subtracted to give it.
        let given = |i: usize| match &centred {
            _ if i >= problem.states => (0.0, 0.0),
            Some(centred) => (centred[i], subtracted),
            None => (b[i] - total * pi[i], (total * pi[i]).abs()),
        };
        threads::for_each(&mut values, |i, value| *value = given(i).0 - *value);
        threads::for_each(&mut sizes, |i, size| *size += given(i).0.abs() + given(i).1);
        problem.make_consistent(&mut values);
        Sums { values, sizes }
    }

    /// A bound on the error of each entry of a `residual`, from rounding and from the error of π.
    fn uncertainty(&self, residual: &Sums) -> Buffer<Wide> {
        let problem = self.problem;
        let own = |i: usize| Wide::of(ROUNDING * residual.sizes[i]);
        let of_state =
            |i: usize| problem.dual_vector(i) * (own(i) + Wide::of(problem.pi_error * residual.values[i].abs()));
        let of_b = if problem.form == Form::Density { problem.pi_error * self.total_of_b().abs() } else { 0.0 };
        let of_mean = problem.sum_with_auxiliary(of_state) + Wide::of(of_b);
        threads::tabulate(residual.sizes.len(), |i| own(i) + problem.null_vector(i) * of_mean)
    }

    /// Solves for each of the `parts`, with the solution held at zero on the root.
    ///
    /// The error estimate of a solve that has failed is no bound: a well may lack most of its mass. So such a solve is marked.
    fn solve(&mut self, mut parts: Vec<Buffer<Wide>>, options: &Options) -> Result<Answer<Vec<Buffer<Wide>>>> {
        let problem = self.problem;
        let hold =
            |part: &mut Buffer<Wide>| threads::for_each(part, |i, entry| *entry = entry.kept_if(!problem.is_root(i)));
        let quantity = if problem.form == Form::Observable { Quantity::Reward } else { Quantity::Occupation };
        parts.iter_mut().for_each(hold);
        let mut answer = self.resolvent.solve_block(quantity, parts, options, self.monitor)?;
        answer.value.iter_mut().for_each(hold);
        let error = answer.report.error;
        let has_converged = error <= options.tolerance.max(options.vector_tolerance.min(ROUGH));
        answer.report.shortfall = (!has_converged).then(|| {
            format!("a linear solve stopped at an estimated error of {error:.1e}; raise max_iterations, or try the method elimination")
        });
        Ok(answer)
    }

    fn correction(&mut self, residual: &[f64]) -> Result<Answer<Correction>> {
        let problem = self.problem;
        let has_negative_part =
            problem.ranks().any(residual[..problem.transitions.owned()].iter().any(|&entry| entry < 0.0));
        let Signed(parts) = Signed::split_with(has_negative_part, residual.len(), |i| residual[i]);
        let solved = self.solve(parts, &problem.options)?.map(Signed);
        let relative_error = Wide::of(solved.report.error.min(f64::MAX));
        let errors = threads::tabulate(residual.len(), |i| relative_error * solved.value.size(i));
        let Answer { value: mut values, report } = solved.differences(residual.len());
        let offset = problem.sum(|i| problem.dual_vector(i).times(values[i]));
        threads::for_each(&mut values, |i, x| *x -= problem.null_vector(i).times(offset));
        // A density is centred by a multiple of π, which brings the error of π along.
        let of_pi = if problem.form == Form::Density { (problem.pi_error * offset.abs()).min(f64::MAX) } else { 0.0 };
        Ok(Answer { value: Correction { values, errors: self.after_centring(errors, Wide::of(of_pi)) }, report })
    }

    /// A bound on what an `uncertainty` of the right-hand side does to the centred solution, unless its solve fails.
    fn carry(&mut self, uncertainty: Buffer<Wide>) -> Result<Option<Buffer<Wide>>> {
        let rough = Options { tolerance: ROUGH, ..self.problem.options.clone() };
        let Answer { value: mut parts, report } = self.solve(vec![uncertainty], &rough)?;
        if !report.converged() {
            return Ok(None);
        }
        let mut errors = parts.remove(0);
        let margin = Wide::of(1.0 + report.error);
        threads::for_each(&mut errors, |_, error| *error = *error * margin);
        Ok(Some(self.after_centring(errors, Wide::ZERO)))
    }

    /// Adds to the `errors` of a vector the error of the offset that centres it, which is uncertain by so much `more`.
    fn after_centring(&self, mut errors: Buffer<Wide>, more: Wide) -> Buffer<Wide> {
        let problem = self.problem;
        let of_offset = problem.sum(|i| problem.dual_vector(i) * errors[i]) + more;
        threads::for_each(&mut errors, |i, error| *error += problem.null_vector(i) * of_offset);
        errors
    }
}
