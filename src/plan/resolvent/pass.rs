//! One pass over the classes, for some columns of right-hand sides.

use super::large::{ClassEquations, LargeClasses};
use crate::chain::Components;
use crate::elimination::{SMALL, SmallFactor, rounding_error};
use crate::error::Result;
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::answer::Answer;
use crate::progress::{Attempt, Method, Monitor, Report};
use crate::sparse::Csr;
use crate::stationary::Weights;

/// The number of classes between two chances to cancel.
const CLASSES_PER_POLL: usize = 4096;

/// Weights from π take a pass over the whole chain. So a class gets them only if the chain is at most this many times as large.
const LARGEST_CHAIN_FOR_WEIGHTS: usize = 16;

/// What is asked of the chain until it leaves the free states or is killed. All but the last solve (L + D)·x = b.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quantity {
    /// The mean time that this takes from each state, so b is 1. The given values are zero.
    Duration,
    /// The mean reward that is accumulated from each state. The given values are the reward rates b of the free states.
    Reward,
    /// The probability from each state of ending where the given value is 1. All other given values are zero.
    Probability,
    /// The transposed system, for a given initial mass b on all states. The answer is the mean time that is spent in each
    /// free state, and the mass that ends in each other state.
    Occupation,
}

/// The fields are those of the [`Resolvent`](super::Resolvent).
pub(super) struct Pass<'a> {
    pub(super) transitions: &'a Csr<f64>,
    pub(super) components: &'a Components,
    pub(super) diagonal: &'a [f64],
    pub(super) pi: Option<&'a [Wide]>,
    pub(super) quantity: Quantity,
}

/// The memory for classes of several states.
#[derive(Default)]
struct Workspace {
    /// The place of each state in its class.
    places: Buffer<u32>,
    killing_rates: Vec<f64>,
    right_hand_side: Vec<Wide>,
    factor: SmallFactor,
}

/// Some transitions out of one state, each with its end and its rate.
trait Row: Iterator<Item = (usize, f64)> + Clone {}

impl<T: Iterator<Item = (usize, f64)> + Clone> Row for T {}

/// Adds the terms of a `row` to entry `i` of the `columns`, and returns the `diagonal` plus the rates of the row.
///
/// Both sums take the same steps, so they are equal at a state that leads only to ones.
#[inline(always)]
fn add_terms<const N: usize>(i: usize, diagonal: f64, row: impl Row, columns: [&mut [Wide]; N]) -> f64 {
    let (mut sums, mut rate) = (columns.each_ref().map(|values| values[i]), diagonal);
    for (j, q) in row {
        (0..N).for_each(|at| sums[at] += columns[at][j] * Wide::of(q));
        rate += q;
    }
    (0..N).for_each(|at| columns[at][i] = sums[at]);
    rate
}

impl Pass<'_> {
    /// Replaces each of the `columns` of given values by its answer.
    pub(super) fn run(
        &self,
        mut columns: Vec<Buffer<Wide>>,
        large_classes: &mut LargeClasses,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Answer<Vec<Buffer<Wide>>>> {
        let count = self.components.count();
        let transposed = self.quantity == Quantity::Occupation;
        // The errors of classes in a row add up.
        let large = (0..count).filter(|&class| self.components.members(class).len() > SMALL).count();
        let options = Options { tolerance: options.tolerance / large.max(1) as f64, ..options.clone() };
        let mut report = Report::direct(Method::Elimination, 0.0);
        let mut workspace = Workspace::default();
        // The classes that were solved without the planner, and their states.
        let (mut direct, mut direct_states) = (0, 0);
        for class in (0..count).map(|at| if transposed { count - 1 - at } else { at }) {
            let members = self.components.members(class);
            if let &[i] = members {
                let is_free = self.solve_state(i as usize, &mut columns);
                (direct, direct_states) = (direct + usize::from(is_free), direct_states + usize::from(is_free));
            } else if self.couple(class, &mut columns, &mut workspace) {
                let mut planned = Vec::new();
                let mut is_direct = false;
                let mut has_factor = false;
                for values in &mut columns {
                    if !self.gather(class, values, &mut workspace) {
                        continue;
                    } else if self.is_constant(&workspace) {
                        workspace.right_hand_side.fill(Wide::ONE);
                    } else if members.len() <= SMALL {
                        if !std::mem::replace(&mut has_factor, true) {
                            self.factorise(class, &mut workspace);
                        }
                        workspace.factor.solve(&mut workspace.right_hand_side, transposed);
                    } else {
                        planned.push((values, std::mem::take(&mut workspace.right_hand_side)));
                        continue;
                    }
                    self.scatter(class, &workspace.right_hand_side, values);
                    is_direct = true;
                }
                if is_direct {
                    (direct, direct_states) = (direct + 1, direct_states + members.len());
                }
                if !planned.is_empty() {
                    let own = self.solve_large(class, &workspace, planned, large_classes, &options, monitor)?;
                    report = Report { error: report.error + own.error, ..own };
                }
                monitor.poll()?;
            }
            if class % CLASSES_PER_POLL == 0 {
                monitor.poll()?;
            }
        }
        if direct > 0 || report.error == 0.0 {
            report.error += rounding_error(direct_states);
            let (method, outcome, states) = (Method::Elimination, "solved class by class", direct_states);
            monitor.note(Attempt {
                method,
                systems: direct,
                states,
                iterations: 0,
                passes: 1.0,
                outcome,
                forecast: None,
            });
        }
        Ok(Answer { value: columns, report })
    }

    #[inline(always)]
    fn diagonal_at(&self, i: usize) -> f64 {
        self.diagonal.get(i).copied().unwrap_or(0.0)
    }

    /// Solves a class of one state. Returns whether that state is free.
    #[inline(always)]
    fn solve_state(&self, i: usize, columns: &mut [Buffer<Wide>]) -> bool {
        let row = self.transitions.row(i);
        if row.len() == 0 && self.diagonal_at(i) == 0.0 {
            return false;
        }
        let exit = Wide::of(self.add_outside(i, row.clone(), columns));
        for values in columns {
            values[i] = self.gain(values[i]) / exit;
            if self.quantity == Quantity::Occupation {
                row.clone().for_each(|(j, q)| values[j] = values[j] + values[i] * Wide::of(q));
            }
        }
        true
    }

    /// Returns the killing rate of state `i`, which is D plus the rates of the transitions `leaving` its class. Unless the
    /// system is transposed, it also adds their terms to the right-hand sides in the `columns`.
    #[inline(always)]
    fn add_outside(&self, i: usize, leaving: impl Row, columns: &mut [Buffer<Wide>]) -> f64 {
        let diagonal = self.diagonal_at(i);
        if self.quantity == Quantity::Occupation {
            return add_terms(i, diagonal, leaving, []);
        }
        // The columns are read in pairs, so that their cache misses overlap.
        let (pairs, rest) = columns.as_chunks_mut();
        let paired = pairs.iter_mut().fold(0.0, |_, [a, b]| add_terms(i, diagonal, leaving.clone(), [a, b]));
        rest.first_mut().map_or(paired, |last| add_terms(i, diagonal, leaving, [last]))
    }

    /// The right-hand side at a free state with this `given` value, which includes the terms from other classes.
    #[inline(always)]
    fn gain(&self, given: Wide) -> Wide {
        if self.quantity == Quantity::Duration { Wide::ONE + given } else { given }
    }

    /// Numbers the states of a class, and couples each [to the outside](Self::add_outside). Returns whether the class is free.
    fn couple(&self, class: usize, columns: &mut [Buffer<Wide>], workspace: &mut Workspace) -> bool {
        let Workspace { places, killing_rates, .. } = workspace;
        let members = self.components.members(class);
        if places.is_empty() {
            *places = memory::scratch(self.transitions.rows());
        }
        killing_rates.clear();
        memory::reserve(killing_rates, members.len());
        for (place, i) in (0..).zip(members.iter().map(|&i| i as usize)) {
            places[i] = place;
            killing_rates.push(self.add_outside(i, self.leaving(class, i), columns));
        }
        killing_rates.iter().any(|&killing_rate| killing_rate > 0.0)
    }

    #[inline(always)]
    fn leaving(&self, class: usize, i: usize) -> impl Row {
        self.transitions.row(i).filter(move |&(j, _)| self.components.of(j) != class)
    }

    /// Collects the right-hand side of a class. Returns whether it is not zero.
    fn gather(&self, class: usize, values: &[Wide], Workspace { right_hand_side, .. }: &mut Workspace) -> bool {
        let members = self.components.members(class);
        right_hand_side.clear();
        memory::reserve(right_hand_side, members.len());
        right_hand_side.extend(members.iter().map(|&i| self.gain(values[i as usize])));
        right_hand_side.iter().any(|&b| b != Wide::ZERO)
    }

    /// Whether the class leads only to ones. Its answer is then exactly 1.
    fn is_constant(&self, Workspace { killing_rates, right_hand_side, .. }: &Workspace) -> bool {
        self.quantity == Quantity::Probability
            && killing_rates.iter().zip(right_hand_side).all(|(&killing_rate, b)| Wide::of(killing_rate) == *b)
    }

    /// Factorises the equations on a small class.
    fn factorise(&self, class: usize, Workspace { places, killing_rates, factor, .. }: &mut Workspace) {
        let members = self.components.members(class);
        factor.set(killing_rates, |place, row| {
            let inside = self.transitions.row(members[place] as usize).filter(|&(j, _)| self.components.of(j) == class);
            inside.for_each(|(j, q)| row[places[j] as usize] = q);
        });
    }

    /// Solves a large class for some `columns`, each with its right-hand side. Returns the report on the least accurate.
    fn solve_large(
        &self,
        class: usize,
        Workspace { places, killing_rates, .. }: &Workspace,
        columns: Vec<(&mut Buffer<Wide>, Vec<Wide>)>,
        large_classes: &mut LargeClasses,
        options: &Options,
        monitor: &Monitor,
    ) -> Result<Report> {
        let members = self.components.members(class);
        let pi = self.pi.filter(|pi| LARGEST_CHAIN_FOR_WEIGHTS * members.len() >= pi.len());
        let weights = pi.map(|pi| move || self.weights(class, places, pi));
        let equations = ClassEquations {
            transitions: &|| {
                self.transitions.restricted(members, |j| (self.components.of(j) == class).then(|| places[j]))
            },
            killing_rates,
            transposed: self.quantity == Quantity::Occupation,
            weights: weights.as_ref().map(|give| give as _),
        };
        let (targets, mut solutions): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
        let report = large_classes.solve(class, equations, &mut solutions, options, monitor)?;
        targets.into_iter().zip(&solutions).for_each(|(values, solution)| self.scatter(class, solution, values));
        Ok(report)
    }

    /// The π of the members of a `class`, and the stationary flux that enters each of them from outside.
    fn weights(&self, class: usize, places: &[u32], pi: &[Wide]) -> Weights {
        let members = self.components.members(class);
        let mut entries = memory::zeros::<Wide>(members.len());
        for i in (0..pi.len()).filter(|&i| self.components.of(i) != class) {
            let entering = self.transitions.row(i).filter(|&(j, _)| self.components.of(j) == class);
            entering.for_each(|(j, q)| entries[places[j] as usize] += pi[i] * Wide::of(q));
        }
        Weights { masses: threads::map(members, |i| pi[i as usize]), entries, error: 0.0 }
    }

    /// Writes the `answer` of a class, and passes the mass that leaves it on to the later classes.
    fn scatter(&self, class: usize, answer: &[Wide], values: &mut [Wide]) {
        for (&i, &value) in self.components.members(class).iter().zip(answer) {
            values[i as usize] = value;
            if self.quantity == Quantity::Occupation {
                self.leaving(class, i as usize).for_each(|(j, q)| values[j] += value * Wide::of(q));
            }
        }
    }
}
