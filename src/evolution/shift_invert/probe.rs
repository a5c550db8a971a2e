//! Probes: polynomials in the resolvent at other shifts, which show that a vector holds no lasting oscillation.
//!
//! If a polynomial q takes a vector to one of size 1, then a mode with the eigenvalue θ had an amplitude of at most 1/|q(θ)|. The
//! Arnoldi process gives polynomials that grow fast away from the modes that are present. They grow fastest at frequencies
//! near the inverse of the shift. The solves need little accuracy, since their errors cannot hide a mode that is growing.

use faer::Mat;
use num_complex::Complex64;

use super::super::tuning::{LOOSEST_SOLVE, MOST_PROBE_SOLVES};
use super::contour::{DECAYED, Region, RitzMode, is_near, polynomials};
use super::operator::{Process, ShiftedSolver, Weighted};
use crate::error::Result;
use crate::machine::Buffer;

/// The solves move a Ritz value by up to this share. One that close to a lasting oscillation may be one.
const RITZ_UNCERTAINTY: f64 = 0.02;

/// The polynomials of the cycles of a restarted Arnoldi process.
pub(super) struct Probe {
    shift: f64,
    /// The Hessenberg matrix of each cycle.
    cycles: Vec<Mat<f64>>,
    /// The largest entry of the last vector.
    peak: f64,
}

/// What a probe must show.
pub(super) struct Task<'a> {
    pub(super) start: &'a Buffer<f64>,
    pub(super) weights: &'a [f64],
    /// The most vectors of a cycle.
    pub(super) size: usize,
    pub(super) region: Region,
    /// The shortest time that is to be reached.
    pub(super) span: f64,
    /// Eigenvalues μ in order of size, each with the amplitude that it may have.
    pub(super) allowed: &'a [(Complex64, f64)],
}

impl Probe {
    /// A bound on the amplitude that a mode with the eigenvalue `mu` has in the start.
    pub(super) fn amplitude(&self, mu: Complex64) -> f64 {
        self.cycles.iter().map(|h| polynomials(h.as_ref(), mu * self.shift).1.norm()).product::<f64>() * self.peak
    }

    /// `None` if an oscillation is there, or cannot be ruled out.
    pub(super) fn run(task: &Task, solver: &dyn ShiftedSolver) -> Result<Option<Self>> {
        let [lowest, highest] = [0, task.allowed.len() - 1].map(|at| task.allowed[at].0.norm());
        let shift = (lowest.sqrt() * highest.sqrt()).recip();
        let error = LOOSEST_SOLVE / (solver.ranks().sum(task.weights.len()) as f64).sqrt();
        let Some(operator) = Weighted::new(solver, None, shift, task.weights, error)? else { return Ok(None) };
        let mut probe = Self { shift, cycles: Vec::new(), peak: 1.0 };
        let mut process = Process::new(&operator, task.start.clone());
        for _ in 0..MOST_PROBE_SOLVES {
            let Some(cycle) = &mut process else { break };
            if !cycle.extend(error)? {
                break;
            }
            let is_full = cycle.size() == task.size;
            let h = cycle.arnoldi.hessenberg().to_owned();
            let peak = cycle.peaks[cycle.size()];
            let is_shown = |&(mu, allowed): &(Complex64, f64)| {
                probe.amplitude(mu) * polynomials(h.as_ref(), mu * shift).1.norm() * peak <= allowed
            };
            let is_done = task.allowed.iter().all(is_shown);
            if !is_done && !is_full {
                continue;
            }
            if probe.has_found_an_oscillation(task, &h) {
                if is_full { break } else { continue }
            }
            probe.cycles.push(h);
            if is_done {
                return Ok(Some(Self { peak, ..probe }));
            }
            let next = cycle.next().clone();
            drop(process);
            process = Process::new(&operator, next);
        }
        Ok(None)
    }

    /// Whether the next cycle `h` has a Ritz value at a lasting oscillation. Its polynomial vanishes there, between the points that
    /// are checked.
    fn has_found_an_oscillation(&self, task: &Task, h: &Mat<f64>) -> bool {
        let is_oscillation = |mode: &RitzMode| {
            let mu = mode.scaled_rate / self.shift;
            let z = mu * task.span;
            let exponent = task.region.exponent(z, task.span);
            let lasts = exponent.re.abs() < DECAYED + RITZ_UNCERTAINTY * exponent.im.abs();
            let oscillates = !is_near(z) && exponent.im.abs() > exponent.re.abs();
            let nearest = task.allowed.iter().find(|(there, _)| there.norm() >= mu.norm()).or(task.allowed.last());
            lasts && oscillates && nearest.is_some_and(|&(_, allowed)| self.amplitude(mu) * mode.amplitude > allowed)
        };
        RitzMode::all(h.as_ref()).is_none_or(|modes| modes.iter().any(is_oscillation))
    }
}
