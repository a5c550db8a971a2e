//! The methods, as options select them and reports name them.

use crate::ranks::Ranks;

/// How π and the modes are computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Chooses among sweeps, elimination and cycles by their expected work, and changes over from one to another.
    Auto,
    /// Aggregation cycles, in linear time.
    Multilevel,
    /// Sparse subtraction-free factorisation.
    Elimination,
    /// The paper's S&SM for π and DS&SM for the second eigenvector.
    SquareStretch,
    /// The paper's AM for π and DAM for the second eigenvector.
    Aggregation,
    /// How the π of a reversible chain is found, exactly and in one pass. It is reported, and cannot be selected.
    DetailedBalance,
    /// A block Krylov space, which `Auto` tries first on long and dense rows. It is reported, and cannot be selected.
    Projection,
    /// Accelerated Gauss–Seidel sweeps, for π and kinetics. Modes are found as by `Auto`.
    GaussSeidel,
}

/// Those that can be selected, by their names.
pub(crate) const METHODS: [(&str, Method); 6] = [
    ("auto", Method::Auto),
    ("multilevel", Method::Multilevel),
    ("elimination", Method::Elimination),
    ("gauss-seidel", Method::GaussSeidel),
    ("square-stretch", Method::SquareStretch),
    ("aggregation", Method::Aggregation),
];

impl Method {
    /// That of the first of the `ranks` which has its `own`.
    pub(crate) fn shared(own: Option<Self>, ranks: &Ranks) -> Option<Self> {
        let number = ranks.first(own.map(|method| method as u8).as_slice()).pop()?;
        let mut all = METHODS.iter().map(|(_, method)| *method).chain([Self::DetailedBalance, Self::Projection]);
        all.find(|&method| method as u8 == number)
    }

    /// Whether it is one of the paper's, which rebuild their levels in every cycle.
    pub(crate) fn is_adaptive(self) -> bool {
        matches!(self, Self::SquareStretch | Self::Aggregation)
    }

    /// The value of the `method` option that selects it.
    pub fn name(self) -> &'static str {
        let reported = if self == Self::Projection { "projection" } else { "detailed-balance" };
        METHODS.iter().find(|(_, method)| *method == self).map_or(reported, |(name, _)| name)
    }
}
