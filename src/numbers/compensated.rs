//! Sums that keep their rounding errors (Knuth's two-sum).

/// Adds a `term` to a sum, which is followed by the total that rounding has taken from it.
#[inline(always)]
pub(crate) fn add_compensated([sum, lost]: &mut [f64; 2], term: f64) {
    let new = *sum + term;
    let taken = new - *sum;
    *lost += (*sum - (new - taken)) + (term - taken);
    *sum = new;
}
