//! The public call, the chain of local equilibrium, and the verdict.

use super::hummer_szabo;
use crate::chain::Kind;
use crate::error::{Result, fail};
use crate::hierarchy::Hierarchy;
use crate::machine::memory;
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::Answer;
use crate::progress::{Method, Report};

/// How the rates between sets are defined. Either way the π of the coarse chain is the sum of π over each set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Coarsening {
    /// The stationary flux from one set to another, over the probability of the first. It is right for short times, and counts
    /// every crossing of a boundary.
    LocalEquilibrium,
    /// The chain that has the same time integrals of the correlations between the sets (Hummer and Szabo, 2015). It is right for
    /// long times. An entry between two sets can be negative.
    HummerSzabo,
}

/// A chain whose states are sets.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CoarseChain {
    /// Element s·sets + t leads from set s to set t. It holds rates, with rows that sum to 0, for a chain of [`Kind::Rates`], and
    /// otherwise probabilities.
    pub matrix: Vec<f64>,
    /// The probability of each set under π.
    pub weights: Vec<f64>,
}

impl Hierarchy {
    /// The chain between so many `sets`. `set_of` must put every state of the one closed class into a set.
    ///
    /// By local equilibrium each entry off the diagonal is right to the tolerance. By Hummer and Szabo's formula the errors of a
    /// row sum to at most `vector_tolerance` times the absolute values of its entries off the diagonal.
    ///
    /// ```
    /// use slowmode::{Chain, Coarsening, Hierarchy, Kind, Options};
    ///
    /// // A walk on four states in a row, at rate 1 along each edge.
    /// let chain = Chain::from_triplets(4, &[0, 1, 1, 2, 2, 3], &[1, 0, 2, 1, 3, 2], &[1.0; 6], 0, Kind::Rates)?;
    /// let hierarchy = Hierarchy::new(&chain, &Options::new())?;
    /// let rate = |how| hierarchy.coarse_chain(&[0, 0, 1, 1].map(Some), 2, how, hierarchy.options()).map(|chain| chain.matrix[1]);
    /// assert!((rate(Coarsening::LocalEquilibrium)? - 0.5).abs() < 1e-14);
    /// assert!((rate(Coarsening::HummerSzabo)? - 1.0 / 3.0).abs() < 1e-14);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn coarse_chain(
        &self,
        set_of: &[Option<u32>],
        sets: usize,
        how: Coarsening,
        options: &Options,
    ) -> Result<CoarseChain> {
        self.estimate_coarse_chain(set_of, sets, how, options)?.checked()
    }

    pub(crate) fn estimate_coarse_chain(
        &self,
        set_of: &[Option<u32>],
        sets: usize,
        how: Coarsening,
        options: &Options,
    ) -> Result<Answer<CoarseChain>> {
        let chain = &self.prepared.chain;
        if !chain.ranks().is_alone() {
            return self.gathered_coarse_chain((set_of, sets), how, options);
        }
        self.require_one_equilibrium("a coarse chain", "")?;
        chain.check_sets(set_of, sets)?;
        self.run(options, |monitor| {
            let pi = self.callers_pi();
            let mut weights = memory::zeros::<Wide>(sets);
            for (i, set) in set_of.iter().enumerate().filter(|&(i, _)| pi[i] != Wide::ZERO) {
                let Some(set) = set else {
                    fail!(InvalidArgument, "state {} is in no set; a coarse chain needs a set for every state that is not transient", i + chain.base);
                };
                weights[*set as usize] += pi[i];
            }
            if let Some(i) = set_of.iter().position(|set| set.is_some_and(|set| weights[set as usize] == Wide::ZERO)) {
                fail!(Reducible, "the set of state {} has only transient states, so it has no equilibrium of its own; leave its states out of all sets", i + chain.base);
            }
            let mut answer = match how {
                Coarsening::LocalEquilibrium => self.by_local_equilibrium(set_of, &pi, &weights, options),
                Coarsening::HummerSzabo => hummer_szabo::rates(self, set_of, &pi, &weights, options, monitor)?,
            };
            for (set, row) in answer.value.chunks_mut(sets).enumerate() {
                row[set] = 0.0;
                row[set] = f64::from(chain.kind() != Kind::Rates) - row.iter().sum::<f64>();
            }
            let weights = memory::collect(weights.iter().map(|weight| weight.double().min(1.0)));
            Ok(self.limited_by_setup(answer.map(|matrix| CoarseChain { matrix, weights }), "the coarse chain"))
        })
    }

    /// The entries off the diagonal. They are means under π within a set, so their error is at most twice that of π.
    fn by_local_equilibrium(
        &self,
        set_of: &[Option<u32>],
        pi: &[Wide],
        weights: &[Wide],
        options: &Options,
    ) -> Answer<Vec<f64>> {
        let (chain, sets) = (&self.prepared.chain, weights.len());
        let fluxes = chain.sum_between((set_of, sets), pi, &|_| Wide::ONE);
        let rates = || (0..fluxes.len()).map(|at| fluxes[at] / weights[at / sets]);
        let report = Report::direct(Method::Elimination, self.report().error);
        let mut answer = Answer { value: memory::collect(rates().map(Wide::double)), report }.judged(
            "the coarse chain",
            chain,
            options.tolerance,
        );
        rates()
            .filter(|&rate| rate != Wide::ZERO)
            .for_each(|rate| answer.require_normal("a rate between two sets", rate));
        answer
    }
}
