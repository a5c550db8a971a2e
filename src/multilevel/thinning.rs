//! Taking from a coarse chain the diffusion that aggregates add.

use crate::kernels::csr::Csr;
use crate::kernels::partition::Partition;
use crate::kernels::wide::Positive;
use crate::kernels::{random, threads};

/// The share of the flux that goes both ways between two aggregates which a coarse level should leave out. `fine` is the flux
/// out of a state, and `coarse` that out of an aggregate.
///
/// Aggregates are stiffer than the states they stand for, but only in diffusion: their drift is right. The more flux
/// they hide inside, the stiffer they are. Across a bottleneck they are not, so the share must stay below a half.
/// Up to there, it is `boldness` times the share that they hide.
pub(crate) fn thinning<S: Positive>(
    partition: &Partition,
    boldness: f64,
    fine: impl Fn(usize) -> S,
    coarse: impl Fn(usize) -> S,
) -> f64 {
    const MOST: f64 = 0.45;
    const SAMPLES: usize = 128;
    let hidden = (0..SAMPLES).map(|sample| {
        let at = (random::uniform(2, sample) * partition.count() as f64) as usize;
        let total = partition.members(at..at + 1).iter().fold(S::ZERO, |sum, &i| sum + fine(i as usize));
        (1.0 - (coarse(at) / total).double()).max(0.0)
    });
    (boldness * hidden.sum::<f64>() / SAMPLES as f64).min(MOST)
}

/// Takes the same flux away from both directions, which leaves π as it is.
pub(super) fn thin<S: Positive>(jumps: &mut Csr<f64>, mass: &[S], share: f64) {
    let twins = jumps.twins(&jumps.transposed_numbers());
    let back = threads::map(&twins, |twin| jumps.values.get(twin as usize).copied().unwrap_or(0.0));
    let mut back = jumps.with_values(back);
    back.update_entries(|i, j, q| (S::of(q) * mass[j] / mass[i]).double());
    threads::for_each(&mut jumps.values, |entry, q| *q -= share * q.min(back.values[entry]));
}
