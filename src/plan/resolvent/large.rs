//! The classes that are too large for a dense elimination, and what is kept of them from solve to solve.

use std::collections::BTreeMap;

use crate::chain::renumber;
use crate::error::Result;
use crate::machine::{Buffer, threads};
use crate::numbers::Wide;
use crate::options::Options;
use crate::plan::class::{self, Request};
use crate::plan::known::Known;
use crate::progress::{Method, Monitor, Report};
use crate::sparse::{Csr, csr};
use crate::stationary::Weights;

/// The equations on one class. All vectors follow the order of its members.
pub(super) struct ClassEquations<'a> {
    /// Gives the transitions within the class.
    pub(super) transitions: &'a dyn Fn() -> Csr<f64>,
    pub(super) killing_rates: &'a [f64],
    pub(super) transposed: bool,
    /// Gives the row scaling for the cycles, if π is known.
    pub(super) weights: Option<&'a dyn Fn() -> Weights>,
}

#[derive(Default)]
pub(super) struct LargeClasses {
    /// The right-hand sides that are expected for each matrix. `None` if nothing is to be kept.
    expected: Option<usize>,
    /// The right-hand sides that have come for the present matrix.
    announced: usize,
    kept: BTreeMap<usize, LargeClass>,
    /// Whether sweeps or cycles have given a part of the present call's answer.
    pub(super) has_iterated: bool,
}

struct LargeClass {
    /// The member at each place of the engines' order, if that is not the order of the members.
    order: Option<Buffer<u32>>,
    /// In the engines' order. `None` after the values have changed.
    transitions: Option<Csr<f64>>,
    known: Known,
}

impl LargeClass {
    fn new(transitions: Csr<f64>) -> Self {
        let order = renumber::better_order(&transitions);
        Self { transitions: Some(in_order(transitions, &order)), order, known: Known::default() }
    }

    fn factor_bytes(&self) -> f64 {
        self.known.numeric.factor.as_ref().map_or(0.0, |factor| factor.bytes())
    }
}

fn in_order(transitions: Csr<f64>, order: &Option<Buffer<u32>>) -> Csr<f64> {
    match order {
        Some(order) => transitions.permuted(order, &csr::inverse(order)),
        None => transitions,
    }
}

impl LargeClasses {
    pub(super) fn reusable(expected: usize) -> Self {
        Self { expected: Some(expected), ..Self::default() }
    }

    /// Notes that a call brings so many right-hand sides.
    pub(super) fn announce(&mut self, right_hand_sides: usize) {
        self.announced += right_hand_sides;
        self.has_iterated = false;
    }

    pub(super) fn forget_diagonal(&mut self) {
        self.announced = 0;
        for class in self.kept.values_mut() {
            class.known.numeric = Default::default();
            class.known.cycles.forget_diagonal();
        }
    }

    pub(super) fn forget_transitions(&mut self) {
        self.forget_diagonal();
        for class in self.kept.values_mut() {
            class.transitions = None;
            class.known.shape = None;
            class.known.cycles = Default::default();
        }
    }

    /// Replaces each of the right-hand sides in `columns` by its solution. Returns the report on the least accurate.
    pub(super) fn solve(
        &mut self,
        class: usize,
        equations: ClassEquations,
        columns: &mut [Vec<Wide>],
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Report> {
        let mut own = self.kept.remove(&class).unwrap_or_else(|| LargeClass::new((equations.transitions)()));
        let LargeClass { order, transitions, known } = &mut own;
        let transitions = transitions.get_or_insert_with(|| in_order((equations.transitions)(), order));
        let (n, work) = (transitions.rows(), transitions.work());
        let member = |place: usize| order.as_ref().map_or(place, |order| order[place] as usize);
        let ordered = |values: &[Wide]| threads::tabulate(n, |place| values[member(place)]);

        let right_hand_sides: Vec<_> = columns.iter().map(|column| ordered(column)).collect();
        let weights = equations.weights.map(|give| {
            move || {
                let Weights { masses, entries, error } = give();
                Weights { masses: ordered(&masses), entries: ordered(&entries), error }
            }
        });
        let request = Request {
            transitions,
            killing_rates: &threads::tabulate(n, |place| equations.killing_rates[member(place)]),
            transposed: equations.transposed,
            right_hand_sides: &right_hand_sides.iter().map(|column| &column[..]).collect::<Vec<_>>(),
            later: self.expected.unwrap_or(0).saturating_sub(self.announced),
            weights: weights.as_ref().map(|give| give as _),
        };
        let solutions = class::solve(request, known, options, monitor)?;
        self.has_iterated |= solutions.iter().any(|solution| solution.report.method != Method::Elimination);
        for (column, solution) in columns.iter_mut().zip(&solutions) {
            solution.values.iter().enumerate().for_each(|(place, &value)| column[member(place)] = value);
        }
        if self.expected.is_some() {
            // The factors that are kept share one budget.
            if self.kept.values().chain([&own]).map(LargeClass::factor_bytes).sum::<f64>()
                > options.elimination_memory(work)
            {
                own.known.numeric.factor = None;
            }
            self.kept.insert(class, own);
        }
        let reports = solutions.into_iter().map(|solution| solution.report);
        Ok(reports.max_by(|a, b| a.error.total_cmp(&b.error)).expect("there is a right-hand side"))
    }
}
