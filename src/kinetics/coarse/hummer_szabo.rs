//! Hummer and Szabo's coarse chain, in a form that keeps its digits on a metastable chain.
//!
//! If L·h is constant on each set, their coarse L takes the means of h over the sets to those constants. The textbook formula inverts
//! the matrix of the integrated correlations, whose eigenvalues span all timescales. Here h is written in terms of its values at the
//! likeliest state of each set, its *centre*, instead. Let χ hold the probabilities of reaching each centre first, and g the times
//! that are spent in each set until then. With the chain C that is censored to the centres, the times τ in each set for a unit of time
//! in each centre, and the means A over the sets,
//!
//! coarse L = B·(A·χ + A·g·B)⁻¹, where B = τ⁻¹·C.
//!
//! If the sets are the wells, both inverses are those of nearly diagonal matrices.

use super::uncertain::Uncertain;
use crate::error::Result;
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, memory, threads, tiles, worst};
use crate::numbers::{Positive, Wide};
use crate::options::Options;
use crate::plan::{Answer, Quantity, Resolvent, share};
use crate::progress::{Method, Monitor, Report};

/// The share of `vector_tolerance` for the solves, unless `tolerance` asks for less.
const SOLVE_SHARE: f64 = 1e-4;

/// The sets whose columns are solved together. More share more work, and take more memory.
const BATCH: usize = 16;

/// A matrix between the sets, by rows.
struct Table(Buffer<Wide>);

/// The entries off the diagonal, by rows. The `weights` are the probabilities of the sets.
pub(super) fn rates(
    hierarchy: &Hierarchy,
    set_of: &[Option<u32>],
    pi: &[Wide],
    weights: &[Wide],
    options: &Options,
    monitor: &Monitor,
) -> Result<Answer<Vec<f64>>> {
    let chain = &hierarchy.prepared.chain;
    let (transitions, sets) = (&chain.stand_in().outgoing, weights.len());
    let set_of = |i: usize| set_of.get(i).copied().flatten().map(|set| set as usize);
    let mut centres = memory::filled(sets, usize::MAX);
    for (i, set) in (0..pi.len()).filter_map(|i| Some((i, set_of(i)?))) {
        centres[set] = if pi.get(centres[set]).is_none_or(|&best| pi[i] > best) { i } else { centres[set] };
    }
    let is_free = |i: usize| pi[i] != Wide::ZERO && set_of(i).is_none_or(|set| centres[set] != i);
    let own =
        Options { tolerance: options.tolerance.min(SOLVE_SHARE * options.vector_tolerance), ..share(options, 0.0, 1) };
    let mut resolvent = Resolvent::new(transitions, is_free).reusable(2 * sets);
    let mut solve_error = 0.0;

    // For each set's column: its means over the sets, and the sums of q times it over the transitions out of each centre.
    let mut tables = |quantity: Quantity, is_one: &(dyn Fn(usize, usize) -> bool + Sync)| -> Result<[Table; 2]> {
        let [mut means, mut onward] = [(); 2].map(|()| memory::zeros::<Wide>(sets.saturating_mul(sets)));
        for batch in tiles(0..sets, BATCH) {
            let column = |set: usize| threads::tabulate(pi.len(), |i| Wide::ONE.kept_if(is_one(set, i)));
            let answer = resolvent.solve_block(quantity, batch.clone().map(column).collect(), &own, monitor)?;
            solve_error = worst(solve_error, answer.report.error);
            for (t, values) in batch.zip(&answer.value) {
                (0..pi.len())
                    .filter_map(|i| Some((i, set_of(i)?)))
                    .for_each(|(i, s)| means[s * sets + t] += pi[i] * values[i] / weights[s]);
                for (s, &centre) in centres.iter().enumerate() {
                    onward[s * sets + t] =
                        transitions.row(centre).fold(Wide::ZERO, |sum, (j, q)| sum + Wide::of(q) * values[j]);
                }
            }
        }
        Ok([means, onward].map(Table))
    };
    let [mean_probabilities, censored] = tables(Quantity::Probability, &|set, i| i == centres[set])?;
    let [mean_times, times] = tables(Quantity::Reward, &|set, i| is_free(i) && set_of(i) == Some(set))?;

    let entry = |table: &Table, s: usize, t: usize| table.0[s * sets + t];
    let time = |s: usize, t: usize| entry(&times, s, t) + Wide::ONE.kept_if(s == t);
    // The rows of C and τ share a scaling, which B does not see.
    let totals = memory::collect((0..sets).map(|s| (0..sets).fold(Wide::ZERO, |sum, t| sum + time(s, t))));
    let exits = memory::collect(
        (0..sets).map(|s| (0..sets).fold(Wide::ZERO, |sum, t| sum + entry(&censored, s, t).kept_if(s != t))),
    );
    let generator = |s: usize, t: usize| {
        if s == t { (exits[s] / totals[s]).double() } else { -(entry(&censored, s, t) / totals[s]).double() }
    };
    let of_means = solve_error + hierarchy.report().error;
    let b = Uncertain::new(sets, |s, t| (time(s, t) / totals[s]).double(), solve_error)
        .inverse()
        .times(&Uncertain::new(sets, generator, solve_error));
    let [probabilities, durations] = [&mean_probabilities, &mean_times]
        .map(|table| Uncertain::new(sets, |s, t| entry(table, s, t).double(), of_means));
    let coarse = b.times(&probabilities.plus(&durations.times(&b)).inverse());

    let of_row = |s: usize| {
        let sum = |matrix: &faer::Mat<f64>| (0..sets).filter(|&t| t != s).map(|t| matrix[(s, t)].abs()).sum::<f64>();
        if sum(&coarse.values).is_normal() { sum(&coarse.errors) / sum(&coarse.values) } else { f64::INFINITY }
    };
    let error = (0..sets).filter(|_| sets > 1).map(of_row).fold(0.0, worst);
    let tolerance = options.vector_tolerance;
    let shortfall = (error > tolerance || error.is_nan()).then(|| {
        format!("the estimated error of the coarse chain is {error:.1e}, above the vector_tolerance {tolerance:e}: either the sets cut across the wells of a stiff chain, or a rate lies beyond the range of a double; choose metastable sets, or loosen vector_tolerance")
    });
    let mut report = Report { shortfall, ..Report::direct(Method::Elimination, error) };
    chain.account_for_underflow(&mut report, tolerance);
    Ok(Answer {
        value: memory::collect((0..sets * sets).map(|at| 0.0 - coarse.values[(at / sets, at % sets)])),
        report,
    })
}
