//! From the converged Ritz pairs of a stage to modes on the states of the chain.

use num_complex::Complex64;

use super::candidates::Candidate;
use super::state::Stages;
use crate::dense;
use crate::machine::{Buffer, memory, threads, worst};
use crate::modes::schur::{Action, Krylov, Ritz};
use crate::modes::span::{Found, Span};
use crate::modes::spectrum::{Mode, excess};
use crate::sparse::csr;

impl Stages<'_> {
    /// Adds the first `count` of `rest` to the spectrum. Returns whether that worked.
    pub(super) fn accept(&mut self, krylov: Krylov, slower: &[Candidate], rest: &[Candidate], count: usize) -> bool {
        if count == 0 {
            return true;
        }
        let chosen: Vec<_> = slower.iter().chain(&rest[..count]).map(|candidate| candidate.ritz.clone()).collect();
        let action = krylov.action();
        let span = Span::new(krylov, &chosen);
        // Only an observable shows its entries at rare states.
        let polished = (!action.transposed && span.has_rare_states())
            .then(|| span.clone().polished())
            .flatten()
            .map(|found| self.extract(action, found, slower, rest, count))
            .filter(|modes| excess(modes, count, self.options) <= 1.0);
        let plain = || span.plain(|| self.spare_residual(rest, count));
        let Some(modes) = polished.or_else(|| Some(self.extract(action, plain()?, slower, rest, count))) else {
            return false;
        };
        self.spectrum.modes.extend(modes);
        true
    }

    /// How much may be added to the residuals of the first `count` of `rest` while they still count as converged.
    fn spare_residual(&self, rest: &[Candidate], count: usize) -> f64 {
        /// The errors must stay within this share of the tolerances.
        const HARMLESS_SHARE: f64 = 0.75;
        let mut raised = rest.to_vec();
        let is_harmless = |&more: &f64| {
            for (raised, Candidate { ritz, .. }) in raised.iter_mut().zip(&rest[..count]) {
                (raised.ritz.residual, raised.ritz.weighted) = (ritz.residual + more, ritz.weighted + more);
            }
            (0..count).all(|at| self.errors(&raised, at).excess(self.options) <= HARMLESS_SHARE)
        };
        (1..6).map(|digits| self.options.tolerance / 10f64.powi(digits)).find(is_harmless).unwrap_or(0.0)
    }

    fn extract(
        &self,
        action: Action,
        (found, mut vectors): Found,
        slower: &[Candidate],
        rest: &[Candidate],
        count: usize,
    ) -> Vec<Mode> {
        let position = csr::inverse(self.task.scheme.order());
        let by_state = |y: &[f64], sign: f64| threads::tabulate(position.len(), |i| sign * y[position[i] as usize]);
        // The dominant value of the inverse with Im > 0 belongs to the rate with Im < 0.
        let parts =
            |y: &[Buffer<f64>]| (by_state(&y[0], 1.0), y.get(1).map_or(Buffer::default(), |im| by_state(im, -1.0)));
        let scaled = (self.shift < 0.0).then(|| self.scaled_transitions(action.scaling));
        let rate = |ritz: &Ritz| dense::reciprocal(ritz.pair.value).conj() - self.shift;
        let mut lanes = 0..;
        let mut found: Vec<_> = found
            .into_iter()
            .map(|ritz| (lanes.nth(ritz.pair.width() - 1).unwrap_or(0) + 1 - ritz.pair.width(), ritz))
            .collect();
        found.sort_by(|a, b| rate(&a.1).norm().total_cmp(&rate(&b.1).norm()));
        let mut known: usize = slower.iter().map(|candidate| candidate.ritz.pair.width()).sum();
        found.retain(|(_, ritz)| known.checked_sub(ritz.pair.width()).map(|left| known = left).is_none());
        let mode = |(lane, ritz): (usize, Ritz)| {
            let nearest = (0..count)
                .min_by(|&a, &b| (rest[a].rate - rate(&ritz)).norm().total_cmp(&(rest[b].rate - rate(&ritz)).norm()))
                .unwrap_or(0);
            let mut measured = rest.to_vec();
            (measured[nearest].ritz.residual, measured[nearest].ritz.weighted) = (ritz.residual, ritz.weighted);
            let mut errors = self.errors(&measured, nearest);
            let rate = rate(&ritz);
            let vector = &mut vectors[lane..lane + ritz.pair.width()];
            if let Some(scaled) = &scaled {
                let residual = self.true_residual(scaled, rate, parts(vector));
                errors.rate = worst(errors.rate, measured[nearest].ritz.pair.condition * residual);
            }
            action.scaling.to_plain(action.transposed, vector);
            let (re, im) = parts(vector);
            vector.fill_with(Buffer::default);
            Mode { rate, re, im, errors }
        };
        found.into_iter().map(mode).collect()
    }

    /// ‖Ly − μy‖/‖μy‖, computed from the transition rates themselves, which exposes an unstable factorisation.
    fn true_residual(&self, scaled: &[f64], rate: Complex64, (re, im): (Buffer<f64>, Buffer<f64>)) -> f64 {
        let transitions = self.task.transitions;
        let y = |i: usize| Complex64::new(re[i], im.get(i).copied().unwrap_or(0.0));
        let mut residual = memory::collect((0..re.len()).map(|i| y(i) * (self.exits[i] - rate)));
        for i in 0..re.len() {
            for (&j, q) in transitions.neighbours(i).iter().zip(&scaled[transitions.span(i)]) {
                let (to, from) = if self.task.transposed { (j as usize, i) } else { (i, j as usize) };
                residual[to] -= q * y(from);
            }
        }
        let squares: f64 = residual.iter().map(|r| (r / rate.norm()).norm_sqr()).sum();
        (squares / re.iter().chain(&im).map(|y| y * y).sum::<f64>()).sqrt()
    }
}
