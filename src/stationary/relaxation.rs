//! Plain Gauss–Seidel, which wins on chains that mix fast.
//!
//! A small change from sweep to sweep proves nothing: on a metastable chain each well settles while their
//! weights stay wrong. So a second iterate starts at random. Only if the two meet has the chain mixed.

use crate::error::Result;
use crate::kernels::csr::Csr;
use crate::kernels::inflow::Inflow;
use crate::kernels::wide::Positive;
use crate::kernels::{random, threads};
use crate::options::Options;
use crate::progress::{Monitor, Stage};

/// Sweeps between two looks at the error; together they count as one iteration.
const SWEEPS: usize = 4;

/// Sweeps that cost about as much as the cycles do; and the same for a tangled chain, whose coarse levels fill in.
const WORTHWHILE: (f64, f64) = (120.0, 600.0);

/// Sweeps before the speed is judged.
const WARM_UP: usize = 8;

/// Whether so much of the `incoming` jumps comes from another `block` that sweeping the blocks side by side would converge
/// far more slowly.
pub(super) fn is_tangled(incoming: &Csr<f64>, block: usize) -> bool {
    const SAMPLES: usize = 200;
    let shares = (0..SAMPLES).map(|sample| {
        let i = (random::uniform(3, sample) * incoming.rows() as f64) as usize;
        incoming.row(i).filter(|&(j, _)| j / block != i / block).map(|(_, q)| q).sum::<f64>() / incoming.row_sum(i)
    });
    shares.sum::<f64>() > 0.2 * SAMPLES as f64
}

/// Improves `pi` for as long as that is worthwhile. Returns whether it converged.
pub(super) fn relax(
    inflow: &Inflow<f64>,
    is_tangled: bool,
    pi: &mut [f64],
    history: &mut Vec<f64>,
    options: &Options,
    monitor: &Monitor,
) -> Result<bool> {
    let n = inflow.states();
    let mut x =
        threads::tabulate(
            inflow.room(),
            |i| if i < n { [pi[i], pi[i] * (0.1 + random::uniform(0, i))] } else { [0.0; 2] },
        );
    let worthwhile = if is_tangled { WORTHWHILE.1 } else { WORTHWHILE.0 };
    // Random starts differ by 1/√n or more in every slow mode.
    let met = 1e-4 / (n as f64).sqrt();
    let (mut before, mut converged) = (f64::INFINITY, false);
    while !converged && history.len() < options.max_iterations {
        (1..SWEEPS).for_each(|_| inflow.sweep::<_, true>(&mut x));
        let mut ratios = threads::map(&x[..n], |[first, _]| first);
        inflow.sweep::<_, true>(&mut x);
        if !threads::all(x[..n].as_flattened(), f64::is_safe) {
            return Ok(false);
        }
        let mut spread = |ratio: fn(f64, [f64; 2]) -> f64| {
            threads::for_blocks(n, threads::BLOCK, &mut ratios[..], |range, ratios| {
                ratios.iter_mut().zip(&x[range]).for_each(|(old, &x)| *old = ratio(*old, x))
            });
            let [least, largest] = threads::extremes(&ratios);
            (largest / least).ln()
        };
        let (change, apart) = (spread(|old, x| x[0] / old), spread(|_, x| x[0] / x[1]));
        let sweeps = SWEEPS * (history.len() + 1);
        // Having met, every mode has fallen a thousandfold, which bounds the sum of all changes to come.
        let error = (change + f64::EPSILON) * (sweeps as f64 / 7.0).max(2.0);
        converged = apart <= met && error <= super::AIM * options.tolerance;
        history.push(if apart <= met { error } else { error.max(apart).max(2.0 * options.tolerance) });
        monitor.report(Stage::Stationary, history.len(), history[history.len() - 1])?;
        let remaining = (error / options.tolerance).max(apart / met);
        let gain = (before / remaining).ln() / SWEEPS as f64;
        if sweeps >= WARM_UP && remaining.ln() > worthwhile * gain {
            break;
        }
        before = remaining;
    }
    threads::for_each(&mut pi[..n], |i, p| *p = x[i][0]);
    Ok(converged)
}
