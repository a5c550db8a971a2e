//! The stationary distribution and the slowest modes of large sparse Markov chains.
//!
//! Make a [`Chain`] from a matrix and a [`Hierarchy`] from the chain. The hierarchy gives the stationary distribution π
//! and the slow [`Modes`]. It also gives passage times, committors, the [`ReactiveFlux`] and [`MetastableSets`].
//! [`Absorption`] is for chains with several closed classes, and any [`Chain`] gives the probabilities of reaching sets
//! of states and the rewards collected on the way. [`Chain::propagate`] follows it through time. A call succeeds only if its answer is right to the tolerance.
//!
//! ```
//! use slowmode::{Chain, Direction, Form, Hierarchy, Kind, Options};
//!
//! // A queue with room for 999 customers, who arrive at rate 1 and are served at rate 1.
//! let n = 1000;
//! let mut rates = sprs::TriMat::new((n, n));
//! for i in 1..n {
//!     rates.add_triplet(i - 1, i, 1.0);
//!     rates.add_triplet(i, i - 1, 1.0);
//! }
//! let chain = Chain::from_sprs(rates.to_csr::<usize>().view(), Direction::Outgoing, Kind::Rates)?;
//! let hierarchy = Hierarchy::new(&chain, &Options::new())?;
//! assert!((hierarchy.stationary()?[0] - 1e-3).abs() < 1e-12);
//!
//! let modes = hierarchy.solve(3)?;
//! let slowest = 4.0 * (std::f64::consts::PI / 2000.0).sin().powi(2);
//! assert!((modes.rates()[0].re / slowest - 1.0).abs() < 1e-8);
//! assert!((modes.vector(0, Form::Observable)?[0].re - 2f64.sqrt()).abs() < 1e-4);
//! # Ok::<(), slowmode::Error>(())
//! ```
//!
//! | word | meaning |
//! |---|---|
//! | transition | an off-diagonal entry q(i→j) ≥ 0. These entries alone define the chain. A "jump" in a name, as in [`Chain::jumps`], is a transition |
//! | L | (Lf)(i) = Σⱼ q(i→j)·(f(i) − f(j)): I − P in discrete time and −Q in continuous time |
//! | relaxation rate μ | an eigenvalue of L. The slow modes belong to the non-zero eigenvalues nearest 0 |
//! | density, observable | a left eigenvector x, with xᵀL = μxᵀ, and a right eigenvector f, with Lf = μf |
#![warn(missing_docs)]
#![cfg_attr(test, allow(dead_code, unused_imports, reason = "the C interface is left out"))]

mod call;
mod chain;
mod dense;
mod differences;
mod elimination;
mod error;
mod evolution;
// The exported C functions would keep all of the library's code in the executable of the unit tests. The C programs in
// tests/c test those functions instead.
#[cfg(not(test))]
mod ffi;
pub mod gallery;
mod gradients;
mod graph;
mod hierarchy;
pub mod io;
mod kinetics;
mod krylov;
mod machine;
mod modes;
mod multilevel;
mod numbers;
mod options;
mod paper;
mod plan;
mod progress;
mod projection;
mod ranks;
mod reducible;
mod sets;
mod sparse;
mod stationary;
mod sweeps;
mod time;

pub use chain::{Chain, Classes, Direction, Kind, MAX_ENTRIES, MAX_STATES};
pub use error::{Error, Result, Status};
pub use gradients::{Derivative, Gradient, RateGradient};
pub use hierarchy::{BatchAnswer, Hierarchy, LevelSize, solve_batch};
pub use kinetics::{
    Absorption, Censored, CoarseChain, Coarsening, PassageMoments, Pathway, QuasiStationary, ReactiveFlux, SetFlux,
};
pub use machine::memory::release_memory;
pub use modes::{ModeQuality, Modes};
pub use num_complex::Complex64;
pub use options::{Form, Options};
pub use progress::{AdaptiveLevel, Attempt, Method, Progress, Report, Stage, last_attempts};
pub use ranks::{Foreign, Traffic, Transport};
pub use sets::MetastableSets;
pub use time::FirstPassageLaw;
