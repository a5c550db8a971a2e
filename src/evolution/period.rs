//! Periodic chains in discrete time. Their eigenvalues on the unit circle never decay, so no Krylov method can pass over them.
//! But the chain that takes a whole period at each step is aperiodic, and often hardly less sparse.

use std::sync::Arc;

use super::dynamics::Dynamics;
use super::tuning::{LONGEST_PERIOD, MOST_FILL, RARE_STAY, SMALL_POWER};
use crate::chain::{Components, common_divisor, periods};
use crate::error::Result;
use crate::machine::{Buffer, memory};
use crate::progress::Monitor;
use crate::sparse::Csr;

/// The least common multiple of the periods of all classes, if it is above 1 and not too long. A state that rarely stays put
/// counts as one that never does, since its class is then nearly periodic.
pub(crate) fn period(dynamics: &Dynamics) -> Option<usize> {
    let transitions = &*dynamics.transitions;
    let stays = dynamics.stays.as_ref().filter(|_| !dynamics.has_restart())?;
    let components = Components::new(transitions, |_| true);
    let labels = Buffer::collect((0..dynamics.states).map(|i| components.of(i) as u32));
    let periods = periods(transitions, |i| stays[i] > RARE_STAY, &labels, components.count());
    let multiple = |multiple: usize, period: usize| {
        (multiple / common_divisor(multiple, period)).checked_mul(period).filter(|&multiple| multiple <= LONGEST_PERIOD)
    };
    periods.into_iter().filter(|&period| period > 1).try_fold(1, multiple).filter(|&period| period > 1)
}

/// The chain that takes so many `steps` at a time, unless its matrix fills in too much.
pub(crate) fn power(dynamics: &Dynamics, steps: usize, monitor: &Monitor) -> Result<Option<Dynamics>> {
    let most_entries = (MOST_FILL * dynamics.transitions.work()).clamp(SMALL_POWER, i32::MAX as usize);
    let mut power = Some(dynamics.clone());
    for bit in (0..steps.ilog2()).rev() {
        for is_square in [true, false].into_iter().take(1 + ((steps >> bit) & 1)) {
            let Some(first) = &power else { return Ok(None) };
            power = product(first, if is_square { first } else { dynamics }, most_entries, monitor)?;
        }
    }
    Ok(power)
}

/// The chain that takes a step of the `first` and then one of the `second`, unless it has more than so many entries.
fn product(first: &Dynamics, second: &Dynamics, most_entries: usize, monitor: &Monitor) -> Result<Option<Dynamics>> {
    fn row(chain: &Dynamics, i: usize) -> impl Iterator<Item = (usize, f64)> {
        chain.transitions.row(i).chain(chain.stays.iter().map(move |stays| (i, stays[i])))
    }
    let n = first.states;
    let mut transitions = Csr::with_capacity(n, first.transitions.entries());
    let mut stays = memory::zeros::<f64>(n);
    let mut sums = memory::zeros::<f64>(n);
    let mut reached = memory::with_capacity(n);
    for i in 0..n {
        for (k, p) in row(first, i) {
            for (j, term) in row(second, k).map(|(j, q)| (j, p * q)).filter(|&(_, term)| term > 0.0) {
                reached.extend((sums[j] == 0.0).then_some(j));
                sums[j] += term;
            }
        }
        reached.sort_unstable();
        // As in dense squaring, the rounding errors of the row sums must not double.
        let total: f64 = reached.iter().map(|&j| sums[j]).sum();
        for j in reached.drain(..) {
            let probability = std::mem::take(&mut sums[j]) / total;
            if j == i { stays[i] = probability } else { transitions.push(j as u32, probability) }
        }
        transitions.end_row();
        if transitions.entries() + n > most_entries {
            return Ok(None);
        }
        monitor.poll()?;
    }
    Ok(Some(Dynamics::discrete(Arc::new(transitions), n, first.form, |i| stays[i])))
}
