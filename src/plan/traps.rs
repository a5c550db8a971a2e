//! The plan for the modes of a chain with *traps*: sets of states that are left so slowly that a vector of doubles cannot show it.
//!
//! The modes of the traps come from the committors between them. The faster modes come from a polynomial filter, because
//! rounding errors along the traps' modes would swamp them in the cycles.

use std::cell::{OnceCell, RefCell};
use std::sync::Arc;

use super::answer::share;
use super::class;
use super::known::{Known, Solution};
use super::modes::{Planner, Usual, by_polynomial};
use super::resolvent::{Quantity, Resolvent};
use super::tuning::{
    LAST_RESORT_DEGREE, LEAST_IRREVERSIBLE_RATE, LEAST_REVERSIBLE_RATE, TRAP_DOUBT, TRAP_PI_SHARE, USUAL_DEGREE,
};
use crate::chain::{Distribution, Equilibrium, normalise};
use crate::error::Result;
use crate::machine::threads;
use crate::modes::{Basins, Job, Spectrum, traps};
use crate::multilevel;
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::progress::Method;
use crate::sparse::Id;
use crate::stationary::Start;

impl Planner<'_> {
    /// The `usual` engine, unless the chain has traps that are too deep for it, or that would swamp the modes above them.
    pub(super) fn around_traps(self, usual: Usual) -> Result<Spectrum> {
        let Job { chain, k, options, .. } = self.job;
        let resolved = if chain.reversible { LEAST_REVERSIBLE_RATE } else { LEAST_IRREVERSIBLE_RATE };
        let mut plan =
            TrapPlan { planner: self, usual, is_deep: false, basins: OnceCell::new(), found: OnceCell::new() };
        if self.coarse_rate()? >= TRAP_DOUBT * resolved {
            return plan.slowest(k);
        }
        plan.is_deep = plan.basins().count_below(resolved) > 0;
        let has_both_kinds = (1..k).contains(&plan.basins().count_below(1.0)) && (plan.is_deep || !chain.reversible);
        let may_filter = options.method != Method::Multilevel || plan.is_deep;
        if !(has_both_kinds && may_filter) {
            return plan.slowest(k);
        }
        self.or_else(plan.with_polynomial(USUAL_DEGREE)?, || plan.second_try().map(Some))
    }
}

struct TrapPlan<'a> {
    planner: Planner<'a>,
    usual: Usual,
    /// Whether some trap is too deep for the cycles.
    is_deep: bool,
    basins: OnceCell<Basins>,
    /// The modes of the traps.
    found: OnceCell<Spectrum>,
}

impl TrapPlan<'_> {
    fn basins(&self) -> &Basins {
        self.basins.get_or_init(|| Basins::new(self.planner.job.chain))
    }

    /// The `k` slowest modes, from the committors or from the usual engine, whichever is more likely to converge first.
    fn slowest(&self, k: usize) -> Result<Spectrum> {
        let planner = self.planner.for_count(k);
        match self.is_deep {
            true => planner.or_else(self.of_traps(k)?, || planner.usually(self.usual).map(Some)),
            false => planner.or_else(planner.usually(self.usual)?, || self.of_traps(k).map(Some)),
        }
    }

    fn with_polynomial(&self, most_degree: usize) -> Result<Spectrum> {
        by_polynomial(self.planner.job, most_degree, &|k| self.slowest(k))
    }

    /// What is left to try once a polynomial of the usual degree has failed.
    fn second_try(&self) -> Result<Spectrum> {
        let job = self.planner.job;
        let has_no_factor = job.options.method == Method::Multilevel || self.planner.last_scheme(1.0)?.is_none();
        if self.is_deep && has_no_factor { self.with_polynomial(LAST_RESORT_DEGREE) } else { self.slowest(job.k) }
    }

    /// The first `k` modes of the traps.
    fn of_traps(&self, k: usize) -> Result<Spectrum> {
        if let Some(found) = self.found.get() {
            return Ok(found.first(k));
        }
        let found = by_committors(self.planner.job, self.basins())?;
        Ok(self.found.get_or_init(|| found).first(k))
    }
}

fn by_committors(job: Job, basins: &Basins) -> Result<Spectrum> {
    let Job { form, options, monitor, .. } = job;
    let refined = with_finer_pi(job)?;
    let chain = refined.as_ref().unwrap_or(job.chain);
    let pi = chain.pi();
    let is_reversed = form == Form::Density && !chain.reversible;
    let transitions = if is_reversed { multilevel::reversed(&chain.outgoing, pi) } else { chain.outgoing.clone() };
    // The mean times and all committors are solved on the same states: those that are not the core of a trap.
    let resolvent = RefCell::new(None);
    let solve = |cores: &[Id], core: Option<usize>, tolerance: f64| {
        let options = &Options { tolerance, ..share(options, 0.0, 1) };
        let is_free = |i: usize| !cores.contains(&transitions.halo.id(i));
        let is_target = |i: usize| core.is_some_and(|core| transitions.halo.id(i) == cores[core]);
        let quantity = if core.is_some() { Quantity::Probability } else { Quantity::Duration };
        let values = threads::tabulate(pi.len(), |i| Wide::ONE.kept_if(is_target(i)));
        let build = || Resolvent::new(&transitions, is_free).with_pi(Some(pi)).reusable(1 + cores.len());
        let answer = resolvent.borrow_mut().get_or_insert_with(build).solve(quantity, values, options, monitor)?;
        Ok((answer.value, answer.report.error))
    };
    traps::solve(Job { chain, ..job }, &transitions, basins, &solve)
}

/// The chain of the job with a more accurate π, if the one that it has is too rough for the rates of traps.
fn with_finer_pi(Job { chain, options, monitor, .. }: Job) -> Result<Option<Equilibrium>> {
    let tolerance = TRAP_PI_SHARE * options.tolerance;
    if chain.error <= tolerance {
        return Ok(None);
    }
    let start = Start { pi: Some(threads::copied(chain.pi())), ..Start::default() };
    let known = Known::for_stationary(start, Some(Method::Multilevel), None, false);
    let options = &Options { tolerance, gather_memory: 0.0, ..share(options, 0.0, 1) };
    let Solution { mut values, report, .. } = class::stationary(&chain.outgoing, known, options, monitor)?;
    normalise(&chain.outgoing, &mut values);
    let distribution = Arc::new(Distribution::new(values, None, chain.pi().len()));
    Ok(Some(Equilibrium { outgoing: chain.outgoing.clone(), distribution, error: report.error, ..*chain }))
}
