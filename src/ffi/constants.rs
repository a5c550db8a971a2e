//! The numbers of the interface, and the Rust values they stand for.

use crate::chain::{Direction, Kind};
use crate::error::{Result, fail};
use crate::io::Format;
use crate::kinetics::Coarsening;
use crate::options::Form;
use crate::progress::Stage;

/// The version of this header; `slowmode_version` gives the version of the library. The soname carries the major
/// number.
pub const SLOWMODE_VERSION_MAJOR: i32 = 0;
pub const SLOWMODE_VERSION_MINOR: i32 = 1;
pub const SLOWMODE_VERSION_PATCH: i32 = 0;

/// Status: done, and any answer is right to the tolerance.
pub const SLOWMODE_OK: i32 = 0;
/// Status: the best answer so far is handed out, but is not known to be right to the tolerance.
pub const SLOWMODE_NOT_CONVERGED: i32 = 1;
/// Status: a pointer is NULL, a buffer is short, or a size, index or option is out of range.
pub const SLOWMODE_INVALID_ARGUMENT: i32 = 2;
/// Status: the matrix is not a Markov chain of the stated kind.
pub const SLOWMODE_INVALID_MATRIX: i32 = 3;
/// Status: the chain has several communicating classes, which this call cannot handle; see `slowmode_chain_restrict`.
pub const SLOWMODE_REDUCIBLE: i32 = 4;
/// Status: an allocation failed or would exceed its budget. Existing handles stay usable.
pub const SLOWMODE_OUT_OF_MEMORY: i32 = 5;
/// Status: the progress callback asked to stop.
pub const SLOWMODE_CANCELLED: i32 = 6;
/// Status: a file could not be read or parsed.
pub const SLOWMODE_IO: i32 = 7;
/// Status: the chosen method cannot do this job, or a limit is exceeded.
pub const SLOWMODE_UNSUPPORTED: i32 = 8;
/// Status: a fault in the library.
pub const SLOWMODE_INTERNAL: i32 = 9;

/// Direction: stored row (or column) i lists the transitions out of state i, as in CSR of a row-stochastic or CSC of a
/// column-stochastic matrix.
pub const SLOWMODE_OUTGOING: i32 = 0;
/// Direction: stored row (or column) i lists the transitions into state i.
pub const SLOWMODE_INCOMING: i32 = 1;

/// Kind: discrete time; each state's entries sum to 1, within 1e-4.
pub const SLOWMODE_PROBABILITIES: i32 = 0;
/// Kind: continuous time; the diagonal may be left out.
pub const SLOWMODE_RATES: i32 = 1;
/// Kind: counts or edge weights, which are normalised for each state.
pub const SLOWMODE_WEIGHTS: i32 = 2;

/// Form: a left eigenvector x, with x'L = mu x' for L = I - P or L = -Q, scaled to sum(|x|^2 / pi) = 1.
pub const SLOWMODE_DENSITY: i32 = 0;
/// Form: a right eigenvector f, with Lf = mu f, scaled to sum(pi |f|^2) = 1.
pub const SLOWMODE_OBSERVABLE: i32 = 1;

/// In place of a format, direction or kind: infer it from the file.
pub const SLOWMODE_DETECT: i32 = -1;

/// Format: Matrix Market, as coordinates or as an array.
pub const SLOWMODE_FORMAT_MATRIX_MARKET: i32 = 0;
/// Format: the .tra files of PRISM, Storm and MRMC.
pub const SLOWMODE_FORMAT_TRANSITIONS: i32 = 1;
/// Format: a sparse matrix in SciPy's .npz, or a dense one in .npy or .npz.
pub const SLOWMODE_FORMAT_NUMPY: i32 = 2;
/// Format: CSV or text with one entry per line.
pub const SLOWMODE_FORMAT_EDGES: i32 = 3;
/// Format: CSV or text with one row of the matrix per line.
pub const SLOWMODE_FORMAT_DENSE: i32 = 4;

/// Coarsening: the stationary flux between two sets, over the probability of the first.
pub const SLOWMODE_LOCAL_EQUILIBRIUM: i32 = 0;
/// Coarsening: Hummer and Szabo's formula, which keeps the time integrals of the correlations between the sets.
pub const SLOWMODE_HUMMER_SZABO: i32 = 1;

/// Stage: ordering, factorising or building levels.
pub const SLOWMODE_STAGE_SETUP: i32 = 0;
/// Stage: iterating for pi.
pub const SLOWMODE_STAGE_STATIONARY: i32 = 1;
/// Stage: iterating for modes.
pub const SLOWMODE_STAGE_MODES: i32 = 2;
/// Stage: following the chain through time. The iteration is the number of times that have been answered.
pub const SLOWMODE_STAGE_TIME: i32 = 3;

pub(super) fn direction(code: i32) -> Result<Direction> {
    match code {
        SLOWMODE_OUTGOING => Ok(Direction::Outgoing),
        SLOWMODE_INCOMING => Ok(Direction::Incoming),
        _ => fail!(InvalidArgument, "the direction is {code}; it must be SLOWMODE_OUTGOING or SLOWMODE_INCOMING"),
    }
}

pub(super) fn kind(code: i32) -> Result<Kind> {
    match code {
        SLOWMODE_PROBABILITIES => Ok(Kind::Probabilities),
        SLOWMODE_RATES => Ok(Kind::Rates),
        SLOWMODE_WEIGHTS => Ok(Kind::Weights),
        _ => fail!(
            InvalidArgument,
            "the kind is {code}; it must be SLOWMODE_PROBABILITIES, SLOWMODE_RATES or SLOWMODE_WEIGHTS"
        ),
    }
}

pub(super) fn form(code: i32) -> Result<Form> {
    match code {
        SLOWMODE_DENSITY => Ok(Form::Density),
        SLOWMODE_OBSERVABLE => Ok(Form::Observable),
        _ => fail!(InvalidArgument, "the form is {code}; it must be SLOWMODE_DENSITY or SLOWMODE_OBSERVABLE"),
    }
}

pub(super) fn coarsening(code: i32) -> Result<Coarsening> {
    match code {
        SLOWMODE_LOCAL_EQUILIBRIUM => Ok(Coarsening::LocalEquilibrium),
        SLOWMODE_HUMMER_SZABO => Ok(Coarsening::HummerSzabo),
        _ => fail!(
            InvalidArgument,
            "the coarsening is {code}; it must be SLOWMODE_LOCAL_EQUILIBRIUM or SLOWMODE_HUMMER_SZABO"
        ),
    }
}

pub(super) fn format(code: i32) -> Result<Format> {
    match code {
        SLOWMODE_FORMAT_MATRIX_MARKET => Ok(Format::MatrixMarket),
        SLOWMODE_FORMAT_TRANSITIONS => Ok(Format::Transitions),
        SLOWMODE_FORMAT_NUMPY => Ok(Format::Numpy),
        SLOWMODE_FORMAT_EDGES => Ok(Format::Edges),
        SLOWMODE_FORMAT_DENSE => Ok(Format::Dense),
        _ => fail!(InvalidArgument, "the format is {code}; it must be SLOWMODE_DETECT or a SLOWMODE_FORMAT_ number"),
    }
}

pub(super) fn format_code(format: Format) -> i32 {
    match format {
        Format::MatrixMarket => SLOWMODE_FORMAT_MATRIX_MARKET,
        Format::Transitions => SLOWMODE_FORMAT_TRANSITIONS,
        Format::Numpy => SLOWMODE_FORMAT_NUMPY,
        Format::Edges => SLOWMODE_FORMAT_EDGES,
        Format::Dense => SLOWMODE_FORMAT_DENSE,
    }
}

pub(super) fn direction_code(direction: Direction) -> i32 {
    match direction {
        Direction::Outgoing => SLOWMODE_OUTGOING,
        Direction::Incoming => SLOWMODE_INCOMING,
    }
}

pub(super) fn kind_code(kind: Kind) -> i32 {
    match kind {
        Kind::Probabilities => SLOWMODE_PROBABILITIES,
        Kind::Rates => SLOWMODE_RATES,
        Kind::Weights => SLOWMODE_WEIGHTS,
    }
}

pub(super) fn stage_code(stage: Stage) -> i32 {
    match stage {
        Stage::Setup => SLOWMODE_STAGE_SETUP,
        Stage::Stationary => SLOWMODE_STAGE_STATIONARY,
        Stage::Modes => SLOWMODE_STAGE_MODES,
        Stage::Time => SLOWMODE_STAGE_TIME,
    }
}
