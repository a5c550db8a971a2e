//! A call on a distributed chain that the first rank answers alone. The chain and the arguments are *gathered* there, in the caller's
//! order of states, and the answer is dealt out again.

use std::hash::Hash;
use std::sync::Arc;

use super::definition::{Chain, Direction, Kind, MAX_ENTRIES, MAX_STATES};
use super::rows::{self, Rows};
use crate::error::{Result, fail};
use crate::machine::{Buffer, PagePool, Plain, memory, threads};
use crate::options::{FORMS, Options, StateWeights};
use crate::progress::{self, Progress, Report, Stage};
use crate::ranks::Ranks;
use crate::sparse::{Csr, lengths_to_offsets};

/// A state or a transition of a gathered chain takes this many bytes.
const BYTES_PER_WORK: f64 = 12.0;

/// The bytes that a chain with this `work` (states plus transitions) takes when it is gathered.
pub(crate) fn gathered_bytes(work: usize) -> f64 {
    BYTES_PER_WORK * work as f64
}

/// Whether the `options` let one rank gather a chain with this `work`.
pub(crate) fn may_gather(work: usize, options: &Options) -> bool {
    gathered_bytes(work) <= options.gather_memory && work <= MAX_STATES.min(MAX_ENTRIES)
}

/// The state of such a call. All its methods are collective.
pub(crate) struct Gathering<'a> {
    chain: &'a Chain,
    /// The options for the first rank, with their vectors gathered.
    pub(crate) options: Options,
}

impl Chain {
    /// Runs a `job` that gathers this chain, if the `options` allow that. Messages call it `name`. All ranks must pass the same `arguments`.
    /// A call that takes no options has the default limit.
    pub(crate) fn gathering<T>(
        &self,
        (name, arguments): (&str, impl Hash),
        options: Option<&Options>,
        job: impl FnOnce(&Gathering) -> Result<T>,
    ) -> Result<T> {
        let defaults = Options::new();
        let given = options.unwrap_or(&defaults);
        self.ranks().together(|| {
            self.ranks().agree(name, (arguments, given.shared()))?;
            if !may_gather(self.total_work(), given) {
                let (bytes, limit) = (gathered_bytes(self.total_work()), given.gather_memory);
                let advice = match options {
                    _ if self.total_work() > MAX_ENTRIES => "no rank can hold a chain of this size",
                    Some(_) => "raise that option",
                    None => "this call takes no options, so build the chain on one rank",
                };
                fail!(
                    Unsupported,
                    "{name} is not distributed, so one rank must gather the chain. That takes {bytes:.0} bytes, but gather_memory is {limit:.0}; {advice}"
                );
            }
            // The other ranks only wait, so this is their one chance to cancel.
            let start = Progress { stage: Stage::Setup, iteration: 0, error: f64::INFINITY, time: 0.0 };
            if given.callback.as_ref().is_some_and(|callback| !callback(&start)) {
                fail!(Cancelled, "cancelled by the progress callback");
            }
            PagePool::default().serve(|| job(&Gathering::new(self, given)))
        })
    }
}

impl<'a> Gathering<'a> {
    /// Without any check that the chain may be gathered.
    pub(crate) fn new(chain: &'a Chain, given: &Options) -> Self {
        let ranks = chain.ranks();
        let vector = |own: Option<&Vec<f64>>| {
            ranks.any(own.is_some()).then(|| memory::copied(&ranks.collect(own.map_or(&[], |own| own))))
        };
        let own_weights = if let StateWeights::Given(weights) = &given.state_weights { Some(&**weights) } else { None };
        let state_weights =
            vector(own_weights).map_or(given.state_weights.clone(), |weights| StateWeights::Given(weights.into()));
        let own_modes = given.start_modes.as_ref();
        let shape = ranks.first(own_modes.map(|(form, guesses)| [*form as usize, guesses.len()]).as_slice()).pop();
        let start_modes = shape.map(|[form, count]| {
            let guess = |at: usize| vector(own_modes.and_then(|(_, guesses)| guesses.get(at))).unwrap_or_default();
            (FORMS[form], Arc::new((0..count).map(guess).collect()))
        });
        let start_stationary = vector(given.start_stationary.as_deref()).map(Arc::new);
        let threads = ranks.threads(given.threads);
        Self { chain, options: Options { threads, start_stationary, start_modes, state_weights, ..given.clone() } }
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        self.chain.ranks()
    }

    pub(crate) fn total_states(&self) -> usize {
        self.chain.total_states()
    }

    /// The first rank's report, on all ranks.
    pub(crate) fn report(&self, own: Option<&Report>) -> Report {
        Report::shared(own, self.ranks()).expect("the first rank has answered")
    }

    /// The whole chain, on the first rank.
    pub(crate) fn chain(&self) -> Result<Option<Chain>> {
        let (part, ranks) = (self.chain, self.ranks());
        let (transitions, n) = (&*part.outgoing, part.states());
        let mut lengths = threads::tabulate(n, |i| transitions.span(i).len() as u32);
        if ranks.place() + 1 == ranks.members().len() {
            lengths.push(0);
        }
        let mut offsets = ranks.collect(&lengths);
        let first = part.first_state() as u32;
        let mut indices = threads::map(&transitions.indices()[..part.jumps()], |j| first.wrapping_add(j));
        let mut values = threads::copied(&transitions.values()[..part.jumps()]);
        for i in (0..n).filter(|&i| transitions.neighbours(i).last().is_some_and(|&j| j as usize >= n)) {
            for (at, entry) in transitions.span(i).zip(part.listing(i)) {
                indices[at] = part.global(transitions.indices()[entry] as usize) as u32;
                values[at] = transitions.values()[entry];
            }
        }
        let (indices, values) = (ranks.collect(&indices), ranks.collect(&values));
        let stays = Arc::new(ranks.collect(&part.stays[..n.min(part.stays.len())]));
        let restart = part.restart.as_ref().map(|restart| (restart.rate, ranks.collect(&restart.to)));
        let whole = |()| {
            lengths_to_offsets(&mut offsets);
            let outgoing = Arc::new(Csr::from_arrays(offsets, indices, values));
            let whole = Chain { outgoing, stays, base: part.given_base(), restart: None, part: None, ..part.clone() };
            restart.map_or(Ok(whole.clone()), |(rate, to)| whole.with_restart(rate, Some(&to)))
        };
        ranks.on_one(ranks.is_first().then_some(()), whole)
    }

    /// Runs a `job` on the first rank, which alone has the `subject`. All ranks learn of its failure, and of what it tried.
    pub(crate) fn on_first<S, T>(
        &self,
        subject: Option<S>,
        job: impl FnOnce(S, &Options) -> Result<T>,
    ) -> Result<Option<T>> {
        progress::sharing_attempts(self.ranks(), || self.ranks().on_one(subject, |subject| job(subject, &self.options)))
    }

    /// One of the `values` for each state. The message for a wrong length calls them `name`.
    pub(crate) fn vector<T: Plain>(&self, values: &[T], name: &str) -> Result<Vec<T>> {
        let (length, n) = (values.len(), self.chain.states());
        if length != n {
            fail!(InvalidArgument, "{name} has {length} entries, but rank {} has {n} states", self.ranks().rank());
        }
        Ok(memory::copied(&self.ranks().collect(values)))
    }

    /// Any number of such vectors, one after the other.
    pub(crate) fn vectors(&self, values: &[f64], name: &str) -> Result<Vec<f64>> {
        let (n, count) = (self.chain.states(), self.chain.vectors_in(values)?);
        if values.len() != count * n {
            let (length, rank) = (values.len(), self.ranks().rank());
            fail!(InvalidArgument, "{name} have {length} entries on rank {rank}, but {count} vectors need {n} each");
        }
        let mut all = Vec::new();
        for at in 0..count {
            let vector = self.ranks().collect(&values[at * n..][..n]);
            memory::reserve(&mut all, vector.len());
            all.extend(&vector);
        }
        Ok(all)
    }

    pub(crate) fn set(&self, flags: &[bool], name: &str) -> Result<Vec<bool>> {
        let all = self.vector(&threads::tabulate(flags.len(), |i| u8::from(flags[i])), name)?;
        Ok(memory::collect(all.iter().map(|&flag| flag > 0)))
    }

    /// The set that each state is in, if any.
    pub(crate) fn sets(&self, set_of: &[Option<u32>]) -> Result<Vec<Option<u32>>> {
        let all = self.vector(&threads::tabulate(set_of.len(), |i| packed(set_of[i])), "the list of sets")?;
        Ok(memory::collect(all.into_iter().map(unpacked)))
    }

    /// An argument that may be left out, which `gather` gathers. A rank without states may leave it out though the others give it.
    pub(crate) fn optional<T, U>(
        &self,
        values: Option<&[T]>,
        gather: impl FnOnce(&[T]) -> Result<U>,
    ) -> Result<Option<U>> {
        let is_given = self.ranks().any(values.is_some() && self.chain.states() > 0);
        is_given.then(|| gather(values.unwrap_or_default())).transpose()
    }

    /// This rank's share of `all` the first rank's values, of which it has `length`.
    pub(crate) fn share<T: Plain>(&self, all: Option<&[T]>, length: usize) -> Buffer<T> {
        let mut own = memory::scratch(length);
        self.ranks().deal(all.unwrap_or_default(), &mut own);
        own
    }

    /// This rank's share of some vectors on the states, which follow each other in `all`.
    pub(crate) fn by_state<T: Plain>(&self, all: Option<&[T]>) -> Vec<T> {
        let (total, n) = (self.chain.total_states(), self.chain.states());
        let count = self.ranks().sum(all.map_or(0, |all| all.len() / total));
        let mut own = memory::with_capacity(count * n);
        (0..count).for_each(|at| own.extend(&self.share(all.map(|all| &all[at * total..][..total]), n)));
        own
    }

    /// Likewise for one label, or none, at each state.
    pub(crate) fn labels(&self, all: Option<&[Option<u32>]>) -> Vec<Option<u32>> {
        let all = all.map(|all| threads::tabulate(all.len(), |i| packed(all[i])));
        memory::collect(self.by_state(all.as_deref()).into_iter().map(unpacked))
    }

    /// This rank's share of a vector on the transitions.
    pub(crate) fn by_transition<T: Plain>(&self, all: Option<&[T]>) -> Vec<T> {
        memory::copied(&self.share(all, self.chain.jumps()))
    }

    /// The first rank's `values`, on all ranks.
    pub(crate) fn copy<T: Plain>(&self, values: Option<&[T]>) -> Vec<T> {
        self.ranks().first(values.unwrap_or_default())
    }

    /// The first rank's `value`, on all ranks.
    pub(crate) fn number<T: Plain>(&self, value: Option<T>) -> T {
        self.copy(Some(value.as_slice()))[0]
    }

    /// Distributes a `whole` chain that the first rank has made, so that this rank gets so many `states` of it.
    pub(crate) fn distributed(&self, whole: Option<&Chain>, states: usize) -> Result<Chain> {
        let matrix = whole.map(|whole| &*whole.outgoing);
        let lengths = matrix.map(|matrix| matrix.map_rows(|i| matrix.span(i).len() as i64));
        let mut offsets = Buffer::filled(1, 0);
        self.share(lengths.as_deref(), states)
            .iter()
            .for_each(|length| offsets.push(offsets[offsets.len() - 1] + length));
        let (entries, base) = (offsets[states] as usize, self.chain.given_base());
        let indices = threads::map(&self.share(matrix.map(Csr::indices), entries), |j| i64::from(j) + base as i64);
        let (offsets, values) =
            (&threads::map(&offsets, |at| at + base as i64), &self.share(matrix.map(Csr::values), entries));
        let rows = Rows { offsets, indices: &indices, values, base, direction: Direction::Outgoing, kind: Kind::Rates };
        let is_discrete = self.chain.kind != Kind::Rates;
        let kinds = [Kind::Probabilities, Kind::Rates, Kind::Weights];
        let part = Chain {
            kind: kinds[self.number(whole.map(|whole| whole.kind as usize))],
            stays: Arc::new(self.share(whole.map(|whole| &whole.stays[..]), if is_discrete { states } else { 0 })),
            looks_stochastic: false,
            underflow_error: self.number(whole.map(|whole| whole.underflow_error)),
            ..rows::assemble(self.ranks(), rows)?
        };
        let restart = whole.and_then(|whole| whole.restart.as_deref());
        match self.copy(Some(restart.map(|restart| restart.rate).as_slice())).pop() {
            Some(rate) => part.with_restart(rate, Some(&self.share(restart.map(|restart| &restart.to[..]), states))),
            None => Ok(part),
        }
    }
}

fn packed(label: Option<u32>) -> i64 {
    label.map_or(-1, i64::from)
}

fn unpacked(label: i64) -> Option<u32> {
    label.try_into().ok()
}
