//! Settings, set by the same keys in every language.

mod paper;
mod values;

use std::fmt;
use std::sync::Arc;

pub(crate) use paper::{Adaptive, Relaxation, Stretch};

use values::{between, choice, count, not_negative};

use crate::error::{Result, fail};
use crate::progress::{Callback, METHODS, Method, Progress};

/// The two eigenvectors of a mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// The left eigenvector x, with xᵀL = μxᵀ, scaled to Σ|x|²/π = 1.
    Density,
    /// The right eigenvector f, with Lf = μf, scaled to Σπ|f|² = 1.
    Observable,
}

/// The forms, by their numbers.
pub(crate) static FORMS: [Form; 2] = [Form::Density, Form::Observable];

/// The modes that are wanted, and their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Which {
    /// The modes of least |μ|.
    Nearest,
    /// The modes of least Re μ.
    Slowest,
    /// The modes of largest |1 − μ|.
    Largest,
}

const WHICH: [(&str, Which); 3] =
    [("nearest", Which::Nearest), ("slowest", Which::Slowest), ("largest", Which::Largest)];

/// How the states are weighted in the crispness, which the search for metastable sets maximises.
#[derive(Clone)]
pub(crate) enum StateWeights {
    Stationary,
    Uniform,
    /// The caller's weights, which need not be normalised.
    Given(Arc<Vec<f64>>),
}

const VECTORS: [(&str, &[Form]); 3] =
    [("density", &[Form::Density]), ("observable", &[Form::Observable]), ("both", &[Form::Density, Form::Observable])];

const INTEGER_KEYS: &[&str] = &["max_iterations", "threads", "coarsest_states", "symmetrise"];
const REAL_KEYS: &[&str] =
    &["tolerance", "vector_tolerance", "absolute_tolerance", "elimination_memory", "gather_memory"];
const STRING_KEYS: &[&str] = &["method", "vectors", "which", "reducible", "state_weights"];

const USUAL_COARSEST_STATES: usize = 150;
const USUAL_ABSOLUTE_TOLERANCE: f64 = 1e-12;

/// A chain of this size takes a few gigabytes to solve.
const USUAL_GATHER_MEMORY: f64 = 5e8;

/// A request for more threads than this exceeds any one machine, and is taken to be a mistake.
const MOST_THREADS: i64 = 4096;

/// Settings for a setup or a solve. The defaults need no tuning; `docs/options.md` lists the keys.
///
/// ```
/// let mut options = slowmode::Options::new();
/// options.set_real("tolerance", 1e-10)?.set_string("vectors", "both")?;
/// # Ok::<(), slowmode::Error>(())
/// ```
#[derive(Clone)]
pub struct Options {
    pub(crate) method: Method,
    /// The engine for answers in time. The other `method` then chooses the solver of the shifted systems.
    pub(crate) time_method: Method,
    pub(crate) tolerance: f64,
    /// For answers in time, if the caller has set it.
    pub(crate) absolute_tolerance: Option<f64>,
    pub(crate) vector_tolerance: f64,
    pub(crate) forms: &'static [Form],
    pub(crate) which: Which,
    /// Whether a reducible chain is solved as a whole, rather than refused.
    pub(crate) whole: bool,
    pub(crate) state_weights: StateWeights,
    pub(crate) max_iterations: usize,
    /// Whether the caller has set `max_iterations`. The default limit does not stop Gauss–Seidel sweeps that are still
    /// converging.
    pub(crate) bounds_sweeps: bool,
    pub(crate) threads: usize,
    pub(crate) coarsest_states: usize,
    pub(crate) symmetrise: bool,
    /// Bytes that a factorisation may take, if the caller has set them.
    pub(crate) elimination_memory: Option<f64>,
    /// The bytes of the largest distributed chain that one rank may gather.
    pub(crate) gather_memory: f64,
    pub(crate) adaptive: Adaptive,
    pub(crate) callback: Option<Callback>,
    pub(crate) start_stationary: Option<Arc<Vec<f64>>>,
    pub(crate) start_modes: Option<(Form, Arc<Vec<Vec<f64>>>)>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            method: Method::Auto,
            time_method: Method::Auto,
            tolerance: 1e-8,
            absolute_tolerance: None,
            vector_tolerance: 1e-6,
            forms: &[Form::Density],
            which: Which::Nearest,
            whole: false,
            state_weights: StateWeights::Stationary,
            max_iterations: 300,
            bounds_sweeps: false,
            threads: 0,
            coarsest_states: USUAL_COARSEST_STATES,
            symmetrise: false,
            elimination_memory: None,
            gather_memory: USUAL_GATHER_MEMORY,
            adaptive: Adaptive::default(),
            callback: None,
            start_stationary: None,
            start_modes: None,
        }
    }
}

impl Options {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// The bytes that a factor may take for a chain with this `work` (states plus transitions). The default grows with the chain, so
    /// that a grid in two dimensions keeps its factor at any size.
    pub(crate) fn elimination_memory(&self, work: usize) -> f64 {
        const LEAST_BYTES: f64 = 2e9;
        const BYTES_PER_WORK: f64 = 200.0;
        self.elimination_memory.unwrap_or(LEAST_BYTES.max(BYTES_PER_WORK * work as f64))
    }

    /// The bytes that the factor of a coarsest level may take. However small the caller's budget is, a dense one fits.
    pub(crate) fn coarsest_memory(&self) -> f64 {
        /// A dense factor and its fronts take up to so many matrices.
        const MATRICES: f64 = 4.0;
        let side = self.coarsest_states.min(USUAL_COARSEST_STATES) as f64;
        self.elimination_memory(0).max(MATRICES * side * side * size_of::<f64>() as f64)
    }

    pub(crate) fn absolute_tolerance(&self) -> f64 {
        self.absolute_tolerance.unwrap_or(USUAL_ABSOLUTE_TOLERANCE)
    }

    /// The settings in which the ranks of a distributed chain must agree.
    pub(crate) fn shared(&self) -> impl std::hash::Hash + use<> {
        let reals = [self.tolerance, self.vector_tolerance, self.absolute_tolerance()];
        let memory = [self.elimination_memory(0), self.gather_memory];
        let methods = [self.method as u8, self.time_method as u8];
        let choices = [self.which as u8, self.forms[0] as u8, self.forms.len() as u8];
        let flags = [self.whole, self.symmetrise, self.bounds_sweeps];
        let counts = [self.max_iterations, self.coarsest_states];
        (reals.map(f64::to_bits), memory.map(f64::to_bits), methods, choices, counts, flags)
    }

    /// Sets an integer option. A real option also accepts an integer.
    pub fn set_int(&mut self, key: &str, value: i64) -> Result<&mut Self> {
        match key {
            "max_iterations" => {
                (self.max_iterations, self.bounds_sweeps) = (count(key, value, 1, i32::MAX.into())?, true)
            }
            "threads" => self.threads = count(key, value, 0, MOST_THREADS)?,
            "coarsest_states" => self.coarsest_states = count(key, value, 2, i32::MAX.into())?,
            "symmetrise" => self.symmetrise = count(key, value, 0, 1)? == 1,
            _ if REAL_KEYS.contains(&key) => return self.set_real(key, value as f64),
            _ if self.adaptive.set_int(key, value)? => {}
            _ => return misplaced(key, "an integer"),
        }
        Ok(self)
    }

    /// Sets a real option.
    pub fn set_real(&mut self, key: &str, value: f64) -> Result<&mut Self> {
        match key {
            "tolerance" => self.tolerance = between(key, value, 0.0, 1.0)?,
            "vector_tolerance" => self.vector_tolerance = between(key, value, 0.0, 1.0)?,
            "absolute_tolerance" if (0.0..1.0).contains(&value) => self.absolute_tolerance = Some(value),
            "absolute_tolerance" => {
                fail!(InvalidArgument, "option {key} is {value:?}; it must be at least 0 and below 1")
            }
            "elimination_memory" => self.elimination_memory = Some(between(key, value, 0.0, f64::INFINITY)?),
            "gather_memory" if value >= 0.0 => self.gather_memory = value,
            "gather_memory" => fail!(InvalidArgument, "option {key} is {value:?}; it must be at least 0"),
            _ if self.adaptive.set_real(key, value)? => {}
            _ => return misplaced(key, "a real number"),
        }
        Ok(self)
    }

    /// Sets an option from text. Numeric options take their number written out.
    pub fn set_string(&mut self, key: &str, value: &str) -> Result<&mut Self> {
        match (key, value.parse(), value.parse()) {
            ("method", ..) => {
                let method = choice(key, value, &METHODS)?;
                [self.method, self.time_method] =
                    if method.is_for_time() { [Method::Auto, method] } else { [method, Method::Auto] };
            }
            ("vectors", ..) => self.forms = choice(key, value, &VECTORS)?,
            ("which", ..) => self.which = choice(key, value, &WHICH)?,
            ("reducible", ..) => self.whole = choice(key, value, &[("refuse", false), ("whole", true)])?,
            ("state_weights", ..) => {
                let choices = [("stationary", &StateWeights::Stationary), ("uniform", &StateWeights::Uniform)];
                self.state_weights = choice(key, value, &choices)?.clone();
            }
            _ if self.adaptive.set_string(key, value)? => {}
            (_, Ok(integer), _) => return self.set_int(key, integer),
            (_, _, Ok(real)) => return self.set_real(key, real),
            _ => return misplaced(key, &format!("\"{value}\"")),
        }
        Ok(self)
    }

    /// Calls `callback` after every iteration, and several times a second in long phases, always on
    /// the calling thread. Returning `false` cancels the call.
    pub fn on_progress(&mut self, callback: impl Fn(&Progress) -> bool + Send + Sync + 'static) -> &mut Self {
        self.callback = Some(Arc::new(callback));
        self
    }

    /// Removes the progress callback.
    pub fn clear_progress(&mut self) -> &mut Self {
        self.callback = None;
        self
    }

    /// Starts the iteration for π from `guess`, which need not be normalised. An empty vector removes an earlier guess.
    pub fn start_stationary(&mut self, guess: Vec<f64>) -> Result<&mut Self> {
        not_negative("the starting distribution", &guess)?;
        self.start_stationary = (!guess.is_empty()).then(|| Arc::new(guess));
        Ok(self)
    }

    /// Gives each state its own weight in the search for metastable sets. The weights need not be normalised. This
    /// replaces the option `state_weights`, and an empty vector restores that option's default.
    pub fn state_weights(&mut self, weights: Vec<f64>) -> Result<&mut Self> {
        not_negative("the vector of state weights", &weights)?;
        self.state_weights =
            if weights.is_empty() { StateWeights::Stationary } else { StateWeights::Given(Arc::new(weights)) };
        Ok(self)
    }

    /// Starts the iteration for modes from real `vectors` of the given form; a complex mode enters as its real and
    /// imaginary parts. A poor start costs time, never accuracy. An empty list removes an earlier start.
    pub fn start_modes(&mut self, form: Form, vectors: Vec<Vec<f64>>) -> Result<&mut Self> {
        if let Some(bad) = vectors.iter().flatten().find(|x| !x.is_finite()) {
            fail!(InvalidArgument, "a starting vector holds {bad}; entries must be finite");
        }
        self.start_modes = (!vectors.is_empty()).then(|| (form, Arc::new(vectors)));
        Ok(self)
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("method", &self.method)
            .field("tolerance", &self.tolerance)
            .field("vector_tolerance", &self.vector_tolerance)
            .finish_non_exhaustive()
    }
}

/// Refuses a key that is unknown, or that takes another type of value than `given`.
fn misplaced<T>(key: &str, given: &str) -> Result<T> {
    let groups = [
        (INTEGER_KEYS, "an integer"),
        (REAL_KEYS, "a real number"),
        (STRING_KEYS, "a string"),
        (paper::INTEGER_KEYS, "an integer"),
        (paper::REAL_KEYS, "a real number"),
        (paper::STRING_KEYS, "a string"),
    ];
    if let Some((_, wanted)) = groups.iter().find(|(keys, _)| keys.contains(&key)) {
        fail!(InvalidArgument, "option {key} takes {wanted}, not {given}");
    }
    let known = groups.map(|(keys, _)| keys).concat().join(", ");
    fail!(InvalidArgument, "unknown option \"{key}\"; the options are {known}")
}
