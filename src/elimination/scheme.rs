//! The factorisation of a chain whose modes are wanted: a band factor or an envelope where that is cheap, and otherwise a
//! sparse factor.

use std::sync::Arc;

use super::band::{Band, is_moderate};
use super::band_factor::BandFactor;
use super::cost::{Cost, Limit};
use super::envelope::{Envelope, EnvelopeFactor};
use super::order::{Order, last_likely};
use super::solver::Solver;
use super::tree::Tree;
use super::tuning::{ENVELOPE_PASSES_FOR_MODES, ENVELOPE_PASSES_FOR_PI, LIKELY, SMALL};
use crate::error::Result;
use crate::machine::{Buffer, threads};
use crate::numbers::{Mass, Positive, Wide};
use crate::progress::Monitor;
use crate::sparse::{Csr, csr};

/// An elimination order that ends with a likely state.
pub(crate) enum Scheme {
    /// A band, with its unshifted factor if that has been computed already.
    Band(Band, Option<Arc<BandFactor>>),
    /// The factor of an envelope without a shift, and its order.
    Envelope(Arc<EnvelopeFactor>, Buffer<u32>),
    Sparse(Arc<Tree>),
}

impl Scheme {
    /// `None` unless the transitions form a narrow band and the normalised `pi` is moderate.
    pub(crate) fn band(transitions: &Csr<f64>, pi: &[Wide]) -> Option<Self> {
        let band = Band::of(transitions).filter(|_| threads::all(pi, |p| is_moderate(p.double())))?;
        Some(Self::ending_likely(band, None, pi))
    }

    /// π, not normalised, and the scheme for the modes. `None` unless the chain is an irreducible narrow band with a
    /// moderate π.
    pub(crate) fn stationary_of_band(transitions: &Csr<f64>) -> Option<(Buffer<Wide>, Self)> {
        let band = Band::of(transitions)?;
        let factor = BandFactor::new(&band, transitions, 0.0);
        let by_step = Some(factor.stationary()).filter(|pi| factor.is_regular() && threads::all(pi, is_moderate))?;
        let pi = threads::map(&csr::inverse(&band.order), |step| Wide::of(by_step[step as usize]));
        let scheme = Self::ending_likely(band, Some(Arc::new(factor)), &pi);
        Some((pi, scheme))
    }

    /// `None` unless the factor of the envelope is cheap, takes at most so many `bytes`, and stays in range. It holds the likeliest state.
    pub(crate) fn envelope(transitions: &Csr<f64>, pi: &[Wide], bytes: f64) -> Option<Self> {
        let likeliest = (1..pi.len()).fold(0, |best, i| if pi[i] > pi[best] { i } else { best });
        cheap_envelope(transitions, likeliest, ENVELOPE_PASSES_FOR_MODES, bytes).map(Self::of_envelope)
    }

    /// π, not normalised, and the work that it took; and the scheme, if it can serve the modes and is worth keeping. `None` unless the
    /// chain is irreducible, and has such an envelope.
    pub(crate) fn stationary_of_envelope(
        transitions: &Csr<f64>,
        bytes: f64,
    ) -> Option<(Buffer<Wide>, f64, Option<Self>)> {
        let factor = cheap_envelope(transitions, transitions.rows() - 1, ENVELOPE_PASSES_FOR_PI, bytes)?;
        let (pi, work) = (factor.stationary(transitions)?, factor.envelope.cost.work);
        let is_kept = pi.len() > SMALL && LIKELY * threads::extremes(&pi)[1] <= pi[pi.len() - 1];
        Some((threads::map(&pi, Wide::of), work, is_kept.then(|| Self::of_envelope(factor))))
    }

    fn of_envelope(factor: EnvelopeFactor) -> Self {
        let order = factor.envelope.order();
        Self::Envelope(Arc::new(factor), order)
    }

    fn ending_likely(band: Band, factor: Option<Arc<BandFactor>>, pi: &[Wide]) -> Self {
        match last_likely(&band.order, pi) {
            last if last + 1 == pi.len() => Self::Band(band, factor),
            at => Self::Band(band.ending_with(band.order[at]), None),
        }
    }

    pub(crate) fn tree(&self) -> Option<Arc<Tree>> {
        if let Self::Sparse(tree) = self { Some(tree.clone()) } else { None }
    }

    pub(crate) fn cost(&self) -> Cost {
        match self {
            Self::Band(band, _) => Cost::of_grid(band.order.len(), 1),
            Self::Envelope(factor, _) => factor.envelope.cost,
            Self::Sparse(tree) => tree.cost,
        }
    }

    /// The state that is eliminated at each step.
    pub(crate) fn order(&self) -> &[u32] {
        match self {
            Self::Band(band, _) => &band.order,
            Self::Envelope(_, order) => order,
            Self::Sparse(tree) => tree.order(),
        }
    }

    /// The solver for S·(L + shift)⁻¹·S⁻¹, with a shift that is not negative. The diagonal `scaling` S is in
    /// elimination order. If S is √π, `root_pi` gives the same numbers as doubles, which allows a band factor.
    pub(crate) fn resolvent<'a>(
        &self,
        transitions: &Csr<f64>,
        shift: f64,
        scaling: &[Wide],
        root_pi: Option<&'a [f64]>,
        monitor: &Monitor,
    ) -> Result<ScaledInverse<'a>> {
        Ok(match (self, root_pi) {
            (Self::Band(band, plain), Some(root_pi)) => {
                let factor = plain
                    .clone()
                    .filter(|_| shift == 0.0)
                    .unwrap_or_else(|| Arc::new(BandFactor::new(band, transitions, shift)));
                ScaledInverse::Band { factor, root_pi, inverse: threads::map(root_pi, f64::recip) }
            }
            (Self::Envelope(factor, _), _) if shift == 0.0 && threads::all(scaling, |d| d.double().is_safe()) => {
                let scales = [threads::map(scaling, Wide::double), threads::map(scaling, |d| d.double().recip())];
                ScaledInverse::Envelope { factor: factor.clone(), scales }
            }
            _ => ScaledInverse::Sparse(Solver::new(
                self.any_tree(transitions, monitor)?,
                transitions.values(),
                shift,
                Some(scaling),
                monitor,
            )?),
        })
    }

    pub(crate) fn any_tree(&self, transitions: &Csr<f64>, monitor: &Monitor) -> Result<Arc<Tree>> {
        Ok(match self {
            Self::Sparse(tree) => tree.clone(),
            _ => Arc::new(Tree::of_order(transitions, Order::given(threads::copied(self.order())), monitor)?),
        })
    }

    /// As [`Solver::indefinite`], for `values` on the pattern of `transitions`.
    pub(crate) fn indefinite(
        &self,
        transitions: &Csr<f64>,
        values: &[f64],
        diagonal: &[f64],
        monitor: &Monitor,
    ) -> Result<Solver> {
        Solver::indefinite(self.any_tree(transitions, monitor)?, values, diagonal, monitor)
    }
}

fn cheap_envelope(transitions: &Csr<f64>, held: usize, passes: f64, bytes: f64) -> Option<EnvelopeFactor> {
    let limit = Limit { work: passes * transitions.work() as f64, ..Limit::memory(bytes) };
    EnvelopeFactor::new(Envelope::new(transitions, held).filter(|envelope| limit.allows(envelope.cost))?, transitions)
}

/// Solves with a factor, on vectors that are diagonally scaled (normally by √π) and in elimination order.
pub(crate) enum ScaledInverse<'a> {
    Band {
        factor: Arc<BandFactor>,
        root_pi: &'a [f64],
        inverse: Buffer<f64>,
    },
    /// With the diagonal scaling and its inverse.
    Envelope {
        factor: Arc<EnvelopeFactor>,
        scales: [Buffer<f64>; 2],
    },
    Sparse(Solver),
}

impl ScaledInverse<'_> {
    /// Whether a solve costs no more than a few passes over a vector.
    pub(crate) fn is_thin(&self) -> bool {
        match self {
            Self::Band { .. } => true,
            Self::Envelope { .. } => false,
            Self::Sparse(solver) => solver.is_thin(),
        }
    }

    /// Replaces `x` by the solution multiplied by `times`. With `transposed` it solves the transposed system, as for
    /// densities (left eigenvectors).
    pub(crate) fn solve<X: Mass<f64>>(&self, transposed: bool, times: f64, x: &mut [X]) {
        match self {
            Self::Band { factor, root_pi, inverse } => {
                factor.solve(transposed, times, if transposed { [root_pi, inverse] } else { [inverse, root_pi] }, x)
            }
            Self::Envelope { factor, scales: [scales, inverse] } => {
                factor.solve(transposed, times, if transposed { [scales, inverse] } else { [inverse, scales] }, x)
            }
            Self::Sparse(solver) => solver.solve(transposed, times, x),
        }
    }
}
