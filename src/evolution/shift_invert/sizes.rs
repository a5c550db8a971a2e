//! The sizes that the entries of a vector have on the way, from a few steps of the implicit Euler method.

use super::super::trajectory::Trajectory;
use super::super::tuning::{SETTLED_WEIGHTS, SHIFTS_PER_SPAN, WEIGHT_TOLERANCE};
use super::operator::ShiftedSolver;
use crate::error::Result;
use crate::machine::{Buffer, memory, threads, worst};
use crate::options::Form;

/// An entry is falling if the last step has multiplied it by less than this.
const FALLING: f64 = 0.95;

pub(super) struct Sizes {
    /// The largest size of each entry, but no less than the size at which the absolute tolerance takes over.
    pub(super) weights: Buffer<f64>,
    /// The same without the start, which may have peaks that are gone at once.
    pub(super) later: Buffer<f64>,
    /// 1 where the entry was falling in the last step.
    pub(super) falls: Buffer<u8>,
}

impl Sizes {
    /// `None` if a solve has failed.
    pub(super) fn new(trajectory: &Trajectory, form: Form, shift: f64, solver: &dyn ShiftedSolver) -> Result<Option<Self>> {
        let Trajectory { vector: start, accuracy, .. } = trajectory;
        let n = start.len();
        let floor = accuracy.absolute / accuracy.relative / if form == Form::Density { n as f64 } else { 1.0 };
        let mut later = Buffer::filled(n, floor);
        let mut falls = memory::zeros(n);
        let mut x = threads::map(start, |entry| entry + floor);
        for step in 0..SHIFTS_PER_SPAN as usize {
            let Some(next) = solver.solve(shift, &x, WEIGHT_TOLERANCE)?.map(|solved| solved.values) else { return Ok(None) };
            let growth = threads::reduce(n, 0.0, |i| next[i] / later[i].max(start[i]), worst);
            threads::for_each(&mut later, |i, size| *size = size.max(next[i]));
            threads::for_each(&mut falls, |i, falls| *falls = u8::from(next[i] < FALLING * x[i]));
            x = next;
            if growth <= SETTLED_WEIGHTS && step > 0 {
                break;
            }
        }
        Ok(Some(Self { weights: threads::tabulate(n, |i| later[i].max(start[i])), later, falls }))
    }
}
