//! From a chain to its π: classes, renumbering, detailed balance, and then a solver.

use std::sync::Arc;

use super::choice::{self, Found};
use super::problem::{Lazy, Problem};
use super::update::Previous;
use crate::chain::{Chain, balance, renumber};
use crate::elimination::{self, Scheme};
use crate::error::{Result, fail};
use crate::kernels::csr::{self, Csr};
use crate::kernels::memory::Buffer;
use crate::kernels::threads;
use crate::kernels::wide::{self, Positive, Wide};
use crate::multilevel::Aggregation;
use crate::options::{Method, Options};
use crate::progress::{Monitor, Report, Stage};
use crate::projection;
use crate::stationary::{self, Distribution, Jumps, Outcome, Start};

pub(super) fn run(
    chain: &Chain,
    previous: Option<Previous>,
    options: &Options,
    monitor: &Monitor,
) -> Result<(Problem, Report)> {
    if options.method.is_adaptive() {
        return super::paper::setup(chain, options, monitor);
    }
    if let Some(guess) = options.start_stationary.as_ref().filter(|guess| guess.len() != chain.states()) {
        fail!(
            InvalidArgument,
            "the starting distribution has {} entries, but the chain has {} states",
            guess.len(),
            chain.states()
        );
    }
    monitor.report(Stage::Setup, 0, f64::INFINITY)?;
    let mut setup = Setup { chain, options, monitor, outgoing: chain.outgoing.clone(), order: None, previous };
    if let Some(done) = setup.irreducible()? {
        return Ok(done);
    }
    let classes = chain.classes()?;
    if classes.closed_count() > 1 {
        let mut closed = (0..chain.states()).filter(|&i| classes.closed()[classes.labels()[i] as usize]);
        let first = closed.next().unwrap_or(0);
        let second = closed.find(|&i| classes.labels()[i] != classes.labels()[first]).unwrap_or(0);
        let empty = (0..chain.states()).find(|&i| chain.outgoing.span(i).is_empty());
        let absorbing =
            empty.map_or(String::new(), |i| format!("; state {} has no jumps, so it is absorbing", i + chain.base));
        fail!(
            Reducible,
            "the chain has {} closed classes, so its stationary distribution is not unique: states {} and {} cannot reach each other{absorbing}; restrict it to one class first (slowmode_chain_restrict, or --largest-class)",
            classes.closed_count(),
            first + chain.base,
            second + chain.base
        );
    }
    let (closed, states) = chain.restrict(&classes, classes.closed().iter().position(|&closed| closed).unwrap_or(0))?;
    (setup.outgoing, setup.order) = (closed.outgoing, Some(Buffer::collect(states.iter().map(|&i| i as u32))));
    Ok(setup.irreducible()?.expect("a communicating class is irreducible"))
}

struct Setup<'a> {
    chain: &'a Chain,
    options: &'a Options,
    monitor: &'a Monitor<'a>,
    outgoing: Arc<Csr<f64>>,
    order: Option<Buffer<u32>>,
    previous: Option<Previous<'a>>,
}

impl Setup<'_> {
    /// `None` if the chain turns out to be reducible.
    fn irreducible(&mut self) -> Result<Option<(Problem, Report)>> {
        let n = self.outgoing.rows();
        let order = match &self.previous {
            Some(previous) => previous.order.map(threads::copied),
            None => renumber::better_order(&self.outgoing),
        };
        if let Some(order) = order {
            if order.len() < n {
                return Ok(None);
            }
            self.monitor.poll()?;
            self.outgoing = Arc::new(self.outgoing.permuted(&order, &csr::inverse(&order)));
            self.order = Some(match &self.order {
                Some(earlier) => threads::tabulate(n, |i| earlier[order[i] as usize]),
                None => order,
            });
        }
        self.monitor.poll()?;
        let tree = match balance::along_tree(&self.outgoing) {
            Some(tree) if tree.is_exact(self.options.tolerance) => {
                let report = self.direct_report(Method::DetailedBalance, tree.error());
                let scheme = self.previous.as_mut().and_then(|previous| previous.scheme.take());
                let scheme =
                    scheme.filter(|scheme| matches!(&**scheme, Scheme::Sparse(plan) if plan.ends_likely(&tree.pi)));
                return Ok(Some((self.problem(tree.pi, true).with_scheme(scheme), report)));
            }
            nearly => nearly,
        };
        self.monitor.poll()?;
        if self.options.method != Method::Multilevel
            && let Some((pi, scheme)) = Scheme::stationary_of_band(&self.outgoing)
        {
            return Ok(Some(self.eliminated(pi, Some(Arc::new(scheme)))));
        }
        if let Some(done) = self.project()? {
            return Ok(Some(done));
        }
        let outgoing = &*self.outgoing;
        let incoming = outgoing.transposed();
        let is_known = tree.is_some() || self.previous.is_some();
        let reaches_all = |jumps, back| is_known || renumber::reaches_all(jumps, back);
        if threads::join(|| reaches_all(outgoing, &incoming), || reaches_all(&incoming, outgoing)) != (true, true) {
            return Ok(None);
        }
        self.monitor.poll()?;
        self.non_reversible(incoming, tree.map(|tree| tree.pi)).map(Some)
    }

    fn project(&mut self) -> Result<Option<(Problem, Report)>> {
        let profile = (self.options.method == Method::Auto).then(|| projection::profile(&self.outgoing));
        let Some(profile) = profile.flatten() else { return Ok(None) };
        Ok(projection::stationary(profile.clone(), self.options, self.monitor)?.map(|(pi, report, space)| {
            let problem = Problem {
                pi_error: report.error,
                profile: Lazy::new(Some(Some(profile))),
                space: Some(space),
                ..self.problem(pi, false)
            };
            (problem, report)
        }))
    }

    fn non_reversible(&mut self, incoming: Csr<f64>, nearly: Option<Buffer<Wide>>) -> Result<(Problem, Report)> {
        let outgoing = self.outgoing.clone();
        if let Some(scheme) = self.previous.as_mut().and_then(|previous| previous.scheme.take())
            && let Scheme::Sparse(plan) = &*scheme
        {
            let pi = elimination::stationary(plan, &outgoing.values, false, self.monitor)?;
            let serves_modes = plan.ends_likely(&pi);
            return Ok(self.eliminated(pi, serves_modes.then_some(scheme)));
        }
        let iterate = || {
            let previous = self.previous.as_ref();
            let start =
                previous.map_or_else(|| Start { pi: self.guess().or(nearly), ..Start::default() }, Previous::start);
            let jumps = Jumps { outgoing: &outgoing, incoming: &incoming, has_hub: false };
            stationary::iterate(jumps, start, self.options, self.monitor)
        };
        match choice::stationary(&outgoing, false, choice::is_stiff(&outgoing), iterate, self.options, self.monitor)? {
            Found::Eliminated(pi, plan) => {
                let scheme = plan.ends_likely(&pi).then(|| Arc::new(Scheme::Sparse(plan)));
                Ok(self.eliminated(pi, scheme))
            }
            Found::Iterated(Outcome { pi, aggregation, report }) => {
                let mut problem = self.problem(pi, false);
                problem.pi_error = report.error.min(self.options.tolerance);
                (problem.incoming, problem.aggregation) = (Lazy::new(Some(Arc::new(incoming))), aggregation);
                if self.options.method == Method::Auto {
                    problem.preferred_plan = Lazy::new(Some(None));
                }
                Ok((problem, report))
            }
        }
    }

    /// With the `scheme` that gave π, if it serves the modes too.
    fn eliminated(&mut self, pi: Buffer<Wide>, scheme: Option<Arc<Scheme>>) -> (Problem, Report) {
        let report = self.direct_report(Method::Elimination, elimination::rounding_error(pi.len()));
        (self.problem(pi, false).with_scheme(scheme), report)
    }

    fn direct_report(&self, method: Method, error: f64) -> Report {
        let tolerance = self.options.tolerance;
        let shortfall = (error > tolerance).then(|| format!("rounding limits the stationary distribution to an error of about {error:.1e}, above the tolerance {tolerance:e}"));
        Report { shortfall, ..Report::direct(method, error) }
    }

    /// The caller's starting distribution, with its zeros raised to its least positive entry.
    fn guess(&self) -> Option<Buffer<Wide>> {
        let guess = self.options.start_stationary.as_ref()?;
        let least = guess.iter().copied().filter(|&p| p > 0.0).reduce(f64::min)?;
        let order = self.order.as_ref();
        let mut start = threads::tabulate(self.outgoing.rows(), |i| {
            Wide::of(guess[order.map_or(i, |order| order[i] as usize)].max(least))
        });
        wide::normalise(&mut start);
        Some(start)
    }

    fn problem(&mut self, mut pi: Buffer<Wide>, reversible: bool) -> Problem {
        wide::normalise(&mut pi);
        Problem {
            outgoing: self.outgoing.clone(),
            distribution: Arc::new(Distribution { pi, order: self.order.take(), states: self.chain.states() }),
            pi_error: 0.0,
            kind: self.chain.kind(),
            reversible,
            options: self.options.clone(),
            paper: None,
            incoming: Lazy::new(None),
            preferred_plan: Lazy::new(None),
            plan: Lazy::new(None),
            profile: Lazy::new(None),
            space: None,
            aggregation: Aggregation::default(),
            checkpoints: Vec::new(),
            reversed: Lazy::new(None),
            levels: Default::default(),
            legacies: Default::default(),
        }
    }
}
