//! Vectors and means in time, by the distributed engines.

use crate::chain::{Chain, Placement};
use crate::error::{Result, fail};
use crate::evolution::Dynamics;
use crate::machine::{Buffer, memory};
use crate::options::{Form, Options};
use crate::plan::{Evolved, Propagator, Question};
use crate::progress::{Monitor, Report};

/// A distributed chain on the ranks that have states.
struct Placed<'a> {
    chain: &'a Chain,
    placement: Placement,
}

impl<'a> Placed<'a> {
    fn new(chain: &'a Chain, options: &Options) -> Self {
        Self { chain, placement: Placement::of_all(&chain.outgoing, options) }
    }

    fn states(&self) -> usize {
        self.placement.transitions.owned()
    }

    /// A vector of the caller's, on the states that this rank works on.
    fn inward(&self, values: &[f64]) -> Buffer<f64> {
        let mut placed = self.placement.inward(&self.chain.inward(values));
        placed.truncate(self.states());
        placed
    }

    /// Lets each rank that has states `follow` the chain, and tells all ranks how that went.
    fn evolve(
        &self,
        form: Form,
        options: &Options,
        monitor: &Monitor,
        follow: impl FnOnce(&mut Propagator) -> Result<Evolved>,
    ) -> Result<Evolved> {
        let (ranks, dynamics) = (self.chain.ranks(), Dynamics::placed(self.chain, &self.placement, form));
        let own = dynamics.map(|dynamics| follow(&mut Propagator::new(dynamics, options, monitor))).transpose()?;
        let report = Report::shared(own.as_ref().map(|own| &own.report), ranks).expect("some rank has states");
        Ok(Evolved { reached: ranks.largest(own.map_or(0, |own| own.reached)), report })
    }
}

impl Chain {
    pub(super) fn distributed_vectors(
        &self,
        (form, accumulated): (Form, bool),
        [initial, times]: [&[f64]; 2],
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        self.check_finite(initial, "the initial vector")?;
        self.tabulate_in_time(times, options, out, |out, monitor| {
            let placed = Placed::new(self, options);
            let (initial, n) = (placed.inward(initial), self.states());
            let question = Question { accumulated, ..Question::new(&initial, times, options) };
            let mut table = memory::zeros(times.len().saturating_mul(placed.states()));
            let evolved = placed.evolve(form, options, monitor, |engine| engine.add_vectors(question, &mut table))?;
            for at in 0..evolved.reached {
                let own = placed.placement.outward(&table[at * placed.states()..], self.outgoing.owned());
                out[at * n..][..n].copy_from_slice(&self.outward(&own));
            }
            Ok(evolved)
        })
    }

    pub(super) fn distributed_expectations(
        &self,
        [initial, observables, times]: [&[f64]; 3],
        accumulated: bool,
        options: &Options,
        out: &mut [f64],
    ) -> Result<Report> {
        self.check_finite(initial, "the initial distribution")?;
        let (count, n) = (self.count_vectors(observables, "the observables")?, self.states());
        if out.len() != count * times.len() {
            fail!(InvalidArgument, "the ranks give different numbers of observables");
        }
        self.tabulate_in_time(times, options, out, |out, monitor| {
            let placed = Placed::new(self, options);
            let initial = placed.inward(initial);
            let mut own = memory::with_capacity(count * placed.states());
            (0..count).for_each(|at| own.extend(&placed.inward(&observables[at * n..][..n])));
            let question = Question { accumulated, ..Question::new(&initial, times, options) };
            let mut evolved = placed
                .evolve(Form::Density, options, monitor, |engine| engine.add_means(question, &own, count, out))?;
            self.ranks().reduce_each(out, |a, b| a + b);
            evolved.require_finite_means(out);
            Ok(evolved)
        })
    }
}
