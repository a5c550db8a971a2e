//! The distribution that a reducible chain tends to, which is its π under the option `reducible=whole`.

use std::sync::Arc;

use super::carried;
use crate::chain::{Chain, Components, Distribution, Equilibrium};
use crate::error::{Result, fail};
use crate::machine::{Buffer, memory, threads};
use crate::numbers::{Positive, Wide, wide};
use crate::options::Options;
use crate::plan::{self, Answer, Engines, Prepared, Quantity, Resolvent, share};
use crate::progress::{Monitor, Report, Stage};
use crate::ranks::Ranks;

/// The limit distribution from a `start`, which need not be normalised, and whether the `closed` classes that it
/// reaches are all reversible.
pub(crate) fn limit(
    chain: &Chain,
    (components, closed): (&Arc<Components>, &[u32]),
    start: Buffer<Wide>,
    options: &Options,
    monitor: &Monitor,
) -> Result<Answer<(Buffer<Wide>, bool)>> {
    let members = |class: usize| components.members(closed[class] as usize);
    let mut resolvent = Resolvent::on_classes(&chain.outgoing, components);
    // The mass of a closed class is the mass that starts there, plus the mass that flows in from the transient states.
    let Answer { value: ends, mut report } =
        resolvent.solve(Quantity::Occupation, start, &share(options, 0.0, 2), monitor)?;
    let mass = |class: usize| members(class).iter().fold(Wide::ZERO, |sum, &i| sum + ends[i as usize]);
    let mut masses = threads::tabulate(closed.len(), mass);
    let spent = report.error;
    wide::normalise(&mut masses);

    let options = Options { whole: false, ..share(options, spent, 1) };
    let mut worst = 0.0;
    let mut reversible = true;
    let mut limit = memory::zeros(chain.states());
    // The largest class comes last, and gives the report.
    for (class, &mass) in masses.iter().enumerate().rev().filter(|(_, mass)| **mass != Wide::ZERO) {
        let states = members(class);
        if let [state] = *states {
            limit[state as usize] = mass;
            continue;
        }
        let prepared = plan::set_up(&chain.on_states(states), &options, monitor)?;
        let own = prepared.answer();
        own.pi.iter().enumerate().for_each(|(i, &p)| limit[states[own.original(i)] as usize] = mass * p);
        (worst, reversible) =
            (threads::worst(worst, prepared.report.error), reversible && prepared.equilibrium.reversible);
        report = prepared.report;
    }
    Ok(Answer { value: (limit, reversible), report: Report { error: spent + worst, ..report } })
}

/// Finds π of a chain without a restart. Several closed classes are accepted only under the option `reducible=whole`.
pub(super) fn set_up(chain: &Chain, options: &Options, monitor: &Monitor) -> Result<Prepared> {
    if options.whole {
        let components = Arc::new(Components::new(&chain.outgoing, |_| true));
        if let closed @ [_, _, ..] = &components.closed(&chain.outgoing)[..] {
            return set_up_classes(chain, (&components, closed), options, monitor);
        }
    }
    plan::set_up(chain, options, monitor)
}

/// The setup of a chain with several closed classes, whose π is the limit from a uniform start.
fn set_up_classes(
    chain: &Chain,
    classes: (&Arc<Components>, &[u32]),
    options: &Options,
    monitor: &Monitor,
) -> Result<Prepared> {
    let n = chain.states();
    let closed = classes.1.len();
    if options.symmetrise {
        fail!(
            InvalidArgument,
            "option symmetrise needs one closed class, but the chain has {closed}; restrict it to one first"
        );
    }
    plan::check_start(chain, options)?;
    monitor.report(Stage::Setup, 0, f64::INFINITY)?;
    let Answer { value: (limit, reversible), report } =
        limit(chain, classes, Buffer::filled(n, Wide::ONE), options, monitor)?.judged(
            "the limit distribution",
            chain,
            options.tolerance,
        );
    let (order, places) = carried::kept(n, |i| limit[i] != Wide::ZERO);
    let equilibrium = Equilibrium {
        outgoing: Arc::new(chain.outgoing.restricted(&order, |j| Some(places[j]))),
        distribution: Arc::new(Distribution {
            ranks: Ranks::ALONE,
            pi: threads::map(&order, |i| limit[i as usize]),
            order: Some(order),
            states: n,
        }),
        error: report.error.min(options.tolerance),
        reversible,
        closed,
    };
    let report = Report { attempts: monitor.attempts().into_vec(), ..report };
    Ok(Prepared::new(chain, options, report, equilibrium, Engines::new(options)))
}
