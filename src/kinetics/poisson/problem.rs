//! The Poisson equation of one chain: its means, its norms and its residuals.

use std::ops::Add;
use std::sync::Arc;

use crate::chain::Chain;
use crate::hierarchy::Hierarchy;
use crate::machine::{Buffer, memory, threads, worst};
use crate::numbers::{Positive, Wide};
use crate::options::{Form, Options};
use crate::plan::share;
use crate::ranks::Ranks;
use crate::sparse::{Csr, Id};

/// The share of `vector_tolerance` that each solve may use, unless `tolerance` asks for less.
const SOLVE_SHARE: f64 = 1e-2;

/// All vectors follow the order of the chain's states. The auxiliary state of a restart comes last, or on several ranks the ghost states.
pub(super) struct Problem<'a> {
    pub(super) transitions: &'a Arc<Csr<f64>>,
    /// The states that this rank owns. No time passes in the auxiliary state, so it counts in no mean and no norm.
    pub(super) states: usize,
    /// It sums to 1 over the caller's states.
    pub(super) pi: Buffer<Wide>,
    pub(super) pi_error: f64,
    pub(super) is_irreducible: bool,
    /// The likeliest state.
    root: Id,
    pub(super) form: Form,
    /// Those of each solve.
    pub(super) options: Options,
}

/// A vector, and the sum of the absolute values of the terms that each entry was formed from.
pub(super) struct Sums {
    pub(super) values: Buffer<f64>,
    pub(super) sizes: Buffer<f64>,
}

impl<'a> Problem<'a> {
    pub(super) fn new(hierarchy: &Hierarchy, chain: &'a Chain, form: Form, options: &Options) -> Self {
        let (transitions, states) = (&chain.stand_in().outgoing, chain.outgoing.owned());
        let pi = if chain.ranks().is_alone() { hierarchy.callers_pi() } else { chain.inward(&hierarchy.callers_pi()) };
        let tolerance = options.tolerance.min(SOLVE_SHARE * options.vector_tolerance);
        Self {
            transitions,
            states,
            root: chain.outgoing.largest_state(|i| pi[i]).0,
            pi,
            pi_error: hierarchy.report().error,
            is_irreducible: hierarchy.require_irreducible("").is_ok(),
            form,
            options: Options { tolerance, ..share(options, 0.0, 1) },
        }
    }

    pub(super) fn ranks(&self) -> &Ranks {
        self.transitions.ranks()
    }

    /// Whether a state or a ghost state is the likeliest.
    #[inline]
    pub(super) fn is_root(&self, i: usize) -> bool {
        self.transitions.halo.id(i) == self.root
    }

    /// The entry of a vector at the likeliest state.
    pub(super) fn at_root(&self, values: &[f64]) -> f64 {
        self.ranks().first(self.transitions.halo.own(self.root).map(|root| values[root]).as_slice())[0]
    }

    /// A sum over the caller's states on all ranks.
    pub(super) fn sum<T: Positive>(&self, term: impl Fn(usize) -> T + Sync) -> T {
        self.ranks().sum(threads::reduce(self.states, T::ZERO, term, Add::add))
    }

    /// Likewise with the auxiliary state.
    pub(super) fn sum_with_auxiliary<T: Positive>(&self, term: impl Fn(usize) -> T + Sync) -> T {
        self.ranks().sum(threads::reduce(self.transitions.owned(), T::ZERO, term, Add::add))
    }

    /// An observable less its mean. A constant gives exact zeros.
    pub(super) fn centred(&self, values: &[f64]) -> Buffer<f64> {
        let at_root = self.at_root(values);
        let shifted = |i: usize| values[i] - at_root;
        let mean = self.sum(|i| self.pi[i].times(shifted(i)));
        threads::tabulate(self.pi.len(), |i| if i < self.states { shifted(i) - mean } else { 0.0 })
    }

    /// The size of the `error` over that of the `solution`, in the norm of the form. Transient states have no π, so an
    /// observable must then pass in the unweighted norm too.
    pub(super) fn relative(&self, error: &[Wide], solution: &[f64]) -> f64 {
        let ratio = |term: &(dyn Fn(usize, Wide) -> Wide + Sync)| {
            let above = self.sum(|i| term(i, error[i]));
            let below = self.sum(|i| term(i, Wide::of(solution[i].abs())));
            if above == Wide::ZERO { 0.0 } else { (above / below).double() }
        };
        match self.form {
            Form::Density => ratio(&|_, x| x),
            Form::Observable => {
                let unweighted = if self.is_irreducible { 0.0 } else { ratio(&|_, x| x * x) };
                worst(ratio(&|i, x| self.pi[i] * x * x), unweighted).sqrt()
            }
        }
    }

    /// L·x, or xᵀ·L for a density.
    pub(super) fn apply(&self, x: &[f64]) -> Sums {
        let transitions = self.transitions;
        if self.form == Form::Observable {
            let terms = |i: usize| transitions.row(i).map(move |(j, q)| q * (x[i] - x[j]));
            return Sums {
                values: transitions.map_rows(|i| terms(i).sum()),
                sizes: transitions.map_rows(|i| terms(i).map(f64::abs).sum()),
            };
        }
        let mut sums = Sums { values: memory::zeros(x.len()), sizes: memory::zeros(x.len()) };
        for (i, &own) in x.iter().enumerate() {
            for (j, q) in transitions.row(i) {
                let flux = own * q;
                sums.values[i] += flux;
                sums.values[j] -= flux;
                sums.sizes[i] += flux.abs();
                sums.sizes[j] += flux.abs();
            }
        }
        sums
    }

    /// Makes a right-hand side consistent: an observable loses its mean, and a density its sum times π.
    pub(super) fn make_consistent(&self, values: &mut [f64]) {
        let term = |i: usize| if self.form == Form::Observable { self.pi[i].times(values[i]) } else { values[i] };
        let total = self.sum_with_auxiliary(term);
        threads::for_each(&mut values[..self.states], |i, value| *value -= self.null_vector(i).times(total));
    }

    /// The vector that L takes to zero: the constant 1, or π.
    #[inline]
    pub(super) fn null_vector(&self, i: usize) -> Wide {
        if self.form == Form::Observable { Wide::ONE } else { self.pi[i] }
    }

    /// The vector that a centred solution is orthogonal to: π, or the constant 1.
    #[inline]
    pub(super) fn dual_vector(&self, i: usize) -> Wide {
        if self.form == Form::Observable { self.pi[i] } else { Wide::ONE }
    }
}
