//! The dominant pathways of transition path theory (Metzner, Schütte and Vanden-Eijnden, 2009): widest paths of the net reactive
//! flux, each of which is taken out before the next is sought.

use super::flux::Reactive;
use crate::error::{Result, fail};
use crate::graph::WidestPaths;
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, memory, threads, worst};
use crate::numbers::{Positive, SignedWide, Wide};
use crate::options::Options;
use crate::plan::{Answer, Killed, Terms};
use crate::progress::Monitor;
use crate::sparse::Csr;

/// The share of `vector_tolerance` for the committors, unless `tolerance` asks for less. The net flux loses digits to the gross flux.
const COMMITTOR_SHARE: f64 = 1e-4;

/// What is left of the total flux counts as rounding error below this share.
const ROUNDING: f64 = 1e-12;

/// No pathway is wider than the total flux. Transitions are cut off at this multiple of it, which keeps their order and their range.
const WIDEST: f64 = 1e300;

/// A path from a set A to a set B.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pathway {
    /// Counted from 0. Only the first is in A, and only the last in B.
    pub states: Vec<usize>,
    /// The net flux that it carries.
    pub flux: f64,
    /// That flux over the total flux from A to B.
    pub share: f64,
}

impl Hierarchy {
    /// The pathways from the set `a` to the set `b` by falling flux, until they carry this `share` of the total, or number `most`.
    /// The chain must be irreducible, and have no restart.
    ///
    /// The net flux of each transition that can limit a pathway is right to `vector_tolerance` times the total flux. Where two
    /// routes are equally wide to that accuracy, either may be chosen.
    ///
    /// ```
    /// use slowmode::{Chain, Hierarchy, Kind, Options};
    ///
    /// // State 0 leads to state 3 by way of state 1 at rate 3, and by way of state 2 at rate 1.
    /// let chain = Chain::from_triplets(4, &[0, 0, 1, 2, 3], &[1, 2, 3, 3, 0], &[3.0, 1.0, 5.0, 5.0, 1.0], 0, Kind::Rates)?;
    /// let hierarchy = Hierarchy::new(&chain, &Options::new())?;
    /// let (a, b) = ([true, false, false, false], [false, false, false, true]);
    /// let pathways = hierarchy.pathways(&a, &b, 0.5, 10, hierarchy.options())?;
    /// assert!(pathways.len() == 1 && pathways[0].states == [0, 1, 3] && (pathways[0].share - 0.75).abs() < 1e-14);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn pathways(&self, a: &[bool], b: &[bool], share: f64, most: usize, options: &Options) -> Result<Vec<Pathway>> {
        self.estimate_pathways([a, b], share, most, options)?.checked()
    }

    pub(crate) fn estimate_pathways(
        &self,
        [a, b]: [&[bool]; 2],
        share: f64,
        most: usize,
        options: &Options,
    ) -> Result<Answer<Vec<Pathway>>> {
        if !self.prepared.chain.ranks().is_alone() {
            return self.gathered_pathways([a, b], (share, most), options);
        }
        self.check_reactive(a, b)?;
        if self.prepared.chain.restart.is_some() {
            fail!(
                Unsupported,
                "the chain has a restart, which joins all states directly, so it has no pathways; use the chain without it"
            );
        }
        if !(share > 0.0 && share <= 1.0) {
            fail!(InvalidArgument, "the share of the flux is {share:?}; it must be above 0 and at most 1");
        }
        if most == 0 {
            fail!(InvalidArgument, "the largest number of pathways is 0; it must be at least 1");
        }
        self.run(options, |monitor| {
            let tolerance = options.tolerance.min(COMMITTOR_SHARE * options.vector_tolerance);
            let own = Options { tolerance: tolerance + self.prepared.equilibrium.error, ..options.clone() };
            let Answer { value: reactive, mut report } = self.reactive(a, b, &own, monitor)?;
            let (mut net, mut error) = self.net_by_subtraction(&reactive, report.error + self.report().error);
            if error > options.vector_tolerance && self.is_reversible() {
                error = self.net_by_differences(&reactive, [a, b], &mut net, options, monitor)? + report.error + self.report().error;
            }
            let n = self.states() as u32;
            let mut search = WidestPaths::new(between_two_ends(&self.prepared.chain.outgoing, &net, [a, b]));
            let mut pathways = Vec::new();
            let mut carried = 0.0;
            while pathways.len() < most && carried < share - ROUNDING {
                let Some((nodes, width)) = search.remove([n, n + 1], &|| monitor.poll())? else { break };
                let states = memory::collect(nodes[..nodes.len() - 1].iter().map(|&i| i as usize));
                memory::push(&mut pathways, Pathway { states, flux: reactive.total.times(width), share: width });
                carried += width;
            }
            report.error = error;
            report.shortfall = (error > options.vector_tolerance || error.is_nan()).then(|| {
                format!("the net flux has an estimated error of {error:.1e} of the total, above the vector_tolerance {:e}, because far larger gross fluxes cancel in it; loosen vector_tolerance, or try the method elimination", options.vector_tolerance)
            });
            self.prepared.chain.account_for_underflow(&mut report, options.vector_tolerance);
            let mut answer = self.limited_by_setup(Answer { value: pathways, report }, "the pathways");
            answer.require_normal("the total flux", reactive.total);
            Ok(answer)
        })
    }

    /// The net flux of each transition over the total flux, if each gross flux has this `relative` error. Also returns the largest
    /// error of a net flux that may be below the total.
    fn net_by_subtraction(&self, reactive: &Reactive, relative: f64) -> (Buffer<f64>, f64) {
        let transitions = &self.prepared.chain.outgoing;
        let both = transitions.map_entries(|i, j, q| {
            let [there, back] = [reactive.gross(i, j, q), reactive.gross(j, i, transitions.get(j, i).unwrap_or(0.0))];
            let net = (SignedWide::from(there) - back.into()) / reactive.total;
            let error = (there + back) / reactive.total * Wide::of(relative.min(1.0));
            let is_narrow = net.positive_part() < Wide::ONE + error && (-net).positive_part() < error;
            [net.positive_part().double().min(WIDEST), error.kept_if(is_narrow).double()]
        });
        (threads::map(&both, |[net, _]| net), threads::reduce(both.len(), 0.0, |at| both[at][1], worst))
    }

    /// Replaces the `net` flux between the states outside A and B, and returns the sum of its errors.
    ///
    /// Under detailed balance it is π(i)·q·(q⁺(j) − q⁺(i)). That is q times the difference of two gradients: of q⁺ from the flux out
    /// of A, and of q⁻ from the flux out of B.
    fn net_by_differences(
        &self,
        reactive: &Reactive,
        [a, b]: [&[bool]; 2],
        net: &mut [f64],
        options: &Options,
        monitor: &Monitor,
    ) -> Result<f64> {
        /// The gradients' errors are relative to the length of a pathway, so they get only this share of the tolerance.
        const GRADIENT_SHARE: f64 = 1e-3;
        let transitions = &*self.prepared.chain.outgoing;
        let pi = self.callers_pi();
        let own = Options { vector_tolerance: GRADIENT_SHARE * options.vector_tolerance, ..options.clone() };
        let mut killed = Killed::stopping(transitions, |i| a[i] || b[i]);
        let mut terms = Terms::new(transitions);
        for (sign, from, to) in [(1.0, a, b), (-1.0, b, a)] {
            let mut start = killed.vector(|_| SignedWide::ZERO);
            for i in (0..pi.len()).filter(|&i| from[i]) {
                transitions
                    .row(i)
                    .filter(|&(j, _)| !from[j])
                    .for_each(|(j, q)| start[j] += SignedWide::of(sign * q) * pi[i]);
            }
            let rewards = killed.arrivals(|i| to[i]);
            killed.add_gradient([&start, &rewards], &mut terms, &own, monitor)?;
        }
        for i in (0..pi.len()).filter(|&i| !(a[i] || b[i])) {
            for (entry, (_, q)) in transitions.span(i).zip(transitions.row(i)).filter(|&(_, (j, _))| !(a[j] || b[j])) {
                net[entry] = (terms.values[entry].positive_part() * Wide::of(q) / reactive.total).double();
            }
        }
        Ok((terms.error / reactive.total).double())
    }
}

/// The transitions with a positive `net` flux, and two more nodes: one that leads to all of A, and one that all of B leads to.
fn between_two_ends(transitions: &Csr<f64>, net: &[f64], [a, b]: [&[bool]; 2]) -> Csr<f64> {
    let n = transitions.rows();
    let mut graph = Csr::with_capacity(n + 2, net.len() + n);
    for i in 0..n {
        let edges = transitions.neighbours(i).iter().zip(&net[transitions.span(i)]);
        edges.filter(|(_, flux)| **flux > 0.0).for_each(|(&j, &flux)| graph.push(j, flux));
        if b[i] {
            graph.push(n as u32 + 1, f64::INFINITY);
        }
        graph.end_row();
    }
    (0..n).filter(|&i| a[i]).for_each(|i| graph.push(i as u32, f64::INFINITY));
    graph.end_row();
    graph.end_row();
    graph
}
