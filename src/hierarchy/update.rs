//! Parameter sweeps: new values on the same pattern, started from the previous answers.

use std::sync::Arc;

use super::Hierarchy;
use crate::chain::Chain;
use crate::error::{Result, fail, guarded};
use crate::modes::Modes;
use crate::options::{Form, Options};

/// Real vectors of one form, from which a solve starts.
pub(super) type StartModes = (Form, Arc<Vec<Vec<f64>>>);

impl Hierarchy {
    /// Like [`new`](Self::new) for a `chain` that has the jumps of this hierarchy's chain, with other values.
    ///
    /// π starts from this π. Solves on the result start from `previous_modes`, unless their options give a start.
    /// A poor start costs time, never accuracy.
    ///
    /// ```
    /// use slowmode::{Chain, Hierarchy, Kind, Options};
    ///
    /// let swap = |rate| Chain::from_triplets(2, &[0, 1], &[1, 0], &[rate, 6.0], 0, Kind::Rates);
    /// let first = Hierarchy::new(&swap(2.0)?, &Options::new())?;
    /// let second = first.update(&swap(2.1)?, Some(&first.solve(1)?), first.options())?;
    /// assert!((second.solve(1)?.rates()[0].re - 8.1).abs() < 1e-13);
    /// # Ok::<(), slowmode::Error>(())
    /// ```
    pub fn update(&self, chain: &Chain, previous_modes: Option<&Modes>, options: &Options) -> Result<Self> {
        let hierarchy = self.update_best_effort(chain, previous_modes, options)?;
        hierarchy.report.check()?;
        Ok(hierarchy)
    }

    /// Like [`update`](Self::update), but keeps an unconverged answer, which [`report`](Self::report) then describes.
    pub fn update_best_effort(&self, chain: &Chain, previous_modes: Option<&Modes>, options: &Options) -> Result<Self> {
        require_same_pattern(&self.chain, chain)?;
        let start_modes = match previous_modes {
            Some(modes) if modes.states() != self.states() => fail!(
                InvalidArgument,
                "the previous modes are of a chain with {} states, not {}",
                modes.states(),
                self.states()
            ),
            Some(modes) => guarded(|| start_from(modes, self.is_reversible(), options))?,
            None => None,
        };
        let started = Options { start_stationary: Some(Arc::new(self.stationary()?)), ..options.clone() };
        let mut next = Self::best_effort(chain, &started)?;
        next.problem.options = options.clone();
        next.start_modes = start_modes;
        Ok(next)
    }
}

fn require_same_pattern(old: &Chain, new: &Chain) -> Result<()> {
    const MEND: &str = "an update needs the same pattern of jumps, so make a new setup for this chain";
    if old.states() != new.states() {
        fail!(
            InvalidArgument,
            "the chain has {} states, but the previous one had {}; {MEND}",
            new.states(),
            old.states()
        );
    }
    let (before, after) = (&old.outgoing, &new.outgoing);
    if before.offsets[..] == after.offsets[..] && before.indices[..] == after.indices[..] {
        return Ok(());
    }
    for i in 0..new.states() {
        let gained = after.row(i).find(|&(j, _)| before.get(i, j).is_none()).map(|(j, _)| (j, "is new"));
        let lost = before.row(i).find(|&(j, _)| after.get(i, j).is_none()).map(|(j, _)| (j, "is missing or zero"));
        if let Some((j, change)) = gained.or(lost) {
            fail!(InvalidArgument, "the jump from state {} to state {} {change}; {MEND}", i + new.base, j + new.base);
        }
    }
    Ok(())
}

/// The modes in the form that the next solve iterates on, if they have it. Those beyond a double are left out.
fn start_from(modes: &Modes, reversible: bool, options: &Options) -> Result<Option<StartModes>> {
    let wanted = if reversible { Form::Observable } else { options.forms[0] };
    let form = [wanted, Form::Density].into_iter().find(|&form| modes.has(form)).unwrap_or(Form::Observable);
    let mut vectors = modes.real_vectors(form)?;
    vectors.retain(|vector| vector.iter().all(|x| x.is_finite()));
    Ok((!vectors.is_empty()).then(|| (form, Arc::new(vectors))))
}
