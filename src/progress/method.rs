//! The methods, as options select them and reports name them.

use crate::ranks::Ranks;

/// How an answer is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Chooses among Gauss–Seidel sweeps, elimination and multilevel cycles by their expected work, and switches from
    /// one to another where needed.
    Auto,
    /// Multilevel aggregation cycles, in linear time.
    Multilevel,
    /// Sparse subtraction-free factorisation.
    Elimination,
    /// The square-and-stretch methods of the paper in `docs/paper.md`: S&SM for π and DS&SM for the second eigenvector.
    SquareStretch,
    /// The aggregation methods of the same paper: AM for π and DAM for the second eigenvector.
    Aggregation,
    /// Detailed balance gives the π of a reversible chain exactly and in one pass. This method is reported, and cannot
    /// be selected.
    DetailedBalance,
    /// Projection onto a block Krylov space, which `Auto` tries first if the rows are long and dense. This method is
    /// reported, and cannot be selected.
    Projection,
    /// Accelerated Gauss–Seidel sweeps, for π and kinetics. Modes are found as by `Auto`.
    GaussSeidel,
    /// Uniformisation, for answers in time. Other questions are answered as by `Auto`.
    Uniformisation,
    /// Weighted shift-and-invert Arnoldi, for answers in time. Other questions are answered as by `Auto`.
    ShiftInvert,
    /// Subtraction-free squaring of the dense matrix, for answers in time. Other questions are answered as by `Auto`.
    Squaring,
    /// Chebyshev's polynomials, for answers in time on a reversible chain. Other questions are answered as by `Auto`.
    Chebyshev,
}

/// The methods that can be selected, with their names.
pub(crate) const METHODS: [(&str, Method); 10] = [
    ("auto", Method::Auto),
    ("multilevel", Method::Multilevel),
    ("elimination", Method::Elimination),
    ("gauss-seidel", Method::GaussSeidel),
    ("square-stretch", Method::SquareStretch),
    ("aggregation", Method::Aggregation),
    ("uniformisation", Method::Uniformisation),
    ("shift-invert", Method::ShiftInvert),
    ("squaring", Method::Squaring),
    ("chebyshev", Method::Chebyshev),
];

impl Method {
    /// Gives all `ranks` the method of the first rank that has one of its `own`.
    pub(crate) fn shared(own: Option<Self>, ranks: &Ranks) -> Option<Self> {
        Self::numbered(ranks.first(own.map(|method| method as u8).as_slice()).pop()?)
    }

    pub(super) fn numbered(number: u8) -> Option<Self> {
        let mut all = METHODS.iter().map(|(_, method)| *method).chain([Self::DetailedBalance, Self::Projection]);
        all.find(|&method| method as u8 == number)
    }

    /// Whether this is one of the paper's methods, which rebuild their levels in every cycle.
    pub(crate) fn is_adaptive(self) -> bool {
        matches!(self, Self::SquareStretch | Self::Aggregation)
    }

    /// Whether this is an engine for answers in time.
    pub(crate) fn is_for_time(self) -> bool {
        matches!(self, Self::Uniformisation | Self::ShiftInvert | Self::Squaring | Self::Chebyshev)
    }

    /// The value of the `method` option that selects it.
    pub fn name(self) -> &'static str {
        let reported = if self == Self::Projection { "projection" } else { "detailed-balance" };
        METHODS.iter().find(|(_, method)| *method == self).map_or(reported, |(name, _)| name)
    }
}
