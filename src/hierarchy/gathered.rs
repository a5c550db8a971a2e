//! The setup and the solves of a distributed chain that the first rank has gathered.

use std::hash::Hash;

use super::object::Hierarchy;
use crate::call;
use crate::chain::{Chain, Gathering};
use crate::error::{Result, fail};
use crate::machine::memory;
use crate::modes::Modes;
use crate::options::{Form, Options};
use crate::plan::{self, Shortcut};
use crate::progress::{Report, last_attempts};

impl Hierarchy {
    /// Finds π on the first rank, which keeps its hierarchy for all later calls. In a parameter sweep it starts from the `previous` one.
    pub(super) fn gathered(
        chain: &Chain,
        previous: Option<(&Self, Option<&Modes>)>,
        options: &Options,
    ) -> Result<Self> {
        let name = format!("a setup by the method {}", options.method.name());
        chain.gathering((&name, ()), Some(options), |gathering| {
            plan::check_start(chain, options)?;
            let old = previous.map(|(old, _)| old.whole(gathering)).transpose()?.flatten();
            let modes = previous.and_then(|(_, modes)| modes?.collected(gathering, None));
            let whole = gathering.on_first(gathering.chain()?, |whole, options| match old {
                Some(old) => old.update_best_effort(&whole, modes.as_ref(), options),
                None => Self::best_effort(&whole, options),
            })?;
            let prepared = whole.as_ref().map(|whole| &whole.prepared);
            let pi = prepared.map(|prepared| prepared.answer().in_callers_order(&prepared.answer().pi));
            let pi = gathering.share(pi.as_deref(), chain.states());
            let [error, change] = gathering.number(prepared.map(|own| [own.equilibrium.error, own.change]));
            let counts = prepared.map(|own| [own.equilibrium.reversible.into(), own.equilibrium.closed]);
            let [reversible, closed] = gathering.number(counts);
            let report = Report { attempts: last_attempts(), ..gathering.report(whole.as_ref().map(Self::report)) };
            let mut hierarchy =
                Self::on_ranks(chain, (pi, error), (reversible > 0, closed), report.clone(), options, None);
            (hierarchy.prepared.report, hierarchy.prepared.change) = (report, change);
            let distributed = hierarchy.distributed.as_mut().expect("it lies on several ranks");
            (distributed.is_gathered, distributed.whole) = (true, whole.into());
            Ok(hierarchy)
        })
    }

    /// Runs a `job` that needs the whole hierarchy on the first rank. See [`Chain::gathering`].
    pub(crate) fn gathering<T>(
        &self,
        call: (&str, impl Hash),
        options: &Options,
        job: impl FnOnce(&Gathering, Option<&Self>) -> Result<T>,
    ) -> Result<T> {
        let gather_memory = if self.is_gathered() { f64::INFINITY } else { options.gather_memory };
        let options = &Options { gather_memory, ..options.clone() };
        self.prepared.chain.gathering(call, Some(options), |gathering| job(gathering, self.whole(gathering)?))
    }

    /// The whole hierarchy, on the first rank. It is built on first use, and takes over a π that the ranks have found together.
    fn whole(&self, gathering: &Gathering) -> Result<Option<&Self>> {
        let distributed = self.distributed.as_ref().expect("it lies on several ranks");
        if !gathering.ranks().all(distributed.whole.get().is_some()) {
            let own = Gathering::new(&self.prepared.chain, &self.quiet_options());
            let pi = own.ranks().collect(&self.own_pi().in_callers_order(&self.own_pi().pi));
            let set_up = |chain: Chain, options: &Options| {
                if chain.restart.is_some() || distributed.transient > 0 {
                    return Self::best_effort(&chain, options);
                }
                // The report has the error of the chain's underflow already.
                let known = (Shortcut::Solved(pi, self.report().clone()), None);
                let mut prepared = call::run(options, chain.outgoing.work(), |monitor| {
                    plan::set_up_irreducible(&chain, known, options, monitor)
                })?;
                prepared.report = self.report().clone();
                Ok(Self::of(prepared))
            };
            let whole = own.on_first(own.chain()?, set_up)?;
            distributed.whole.get_or_init(|| whole);
        }
        Ok(distributed.whole())
    }

    pub(super) fn gathered_modes(&self, k: usize, options: &Options) -> Result<Modes> {
        self.gathering(("a solve for these modes", k), options, |gathering, whole| {
            let n = self.states();
            if let Some(guess) =
                options.start_modes.iter().flat_map(|(_, all)| all.iter()).find(|guess| guess.len() != n)
            {
                fail!(InvalidArgument, "a starting vector has {} entries, but this rank has {n} states", guess.len());
            }
            let modes = gathering.on_first(whole, |whole, options| whole.solve_best_effort(k, options))?;
            Ok(Modes::dealt(modes.as_ref(), gathering, &self.prepared.chain).with_attempts(last_attempts()))
        })
    }

    pub(super) fn gathered_precondition(&self, form: Form, residual: &[f64], correction: &mut [f64]) -> Result<()> {
        self.gathering(("the cycle as a preconditioner", form as u8), &self.quiet_options(), |gathering, whole| {
            let all = gathering.vector(residual, "the residual")?;
            if correction.len() != residual.len() {
                fail!(
                    InvalidArgument,
                    "the correction has {} entries, but the residual has {}",
                    correction.len(),
                    residual.len()
                );
            }
            let mut corrected = memory::filled(all.len(), 0.0);
            gathering.on_first(whole, |whole, _| whole.precondition(form, &all, &mut corrected))?;
            gathering.ranks().deal(&corrected, correction);
            Ok(())
        })
    }
}
