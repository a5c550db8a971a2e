//! The command line.

use std::ffi::OsString;
use std::path::Path;

use clap::error::{ContextKind, ErrorKind};
use clap::{CommandFactory, Parser};

use crate::shared::Shared;
use crate::{
    absorption, batch, censor, coarse, committor, gradient, linear, modes, moments, passage, reach, sets, stationary,
    sweep, time,
};

/// The stationary distribution, the slowest modes and the kinetics of a Markov chain.
#[derive(Parser)]
#[command(version, arg_required_else_help = true, allow_negative_numbers = true)]
#[command(mut_subcommands = |subcommand| subcommand.allow_negative_numbers(true))]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true, disable_help_subcommand = true)]
#[command(after_help = "Examples:
  slowmode chain.mtx.gz -k 4
  slowmode edges.csv --kind rates --largest-class --pi pi.csv
  slowmode --gallery four_wells --states 250000 -k 3 --json
  slowmode committor chain.mtx --from 1..10 --to 91..100 --forward q.csv
  slowmode reach model.tra --label-file model.lab --to label:goal --from label:init
  slowmode first-passage chain.mtx --from 1 --to 100 --at log:1e-3..1e6:91 --curves law.csv
  slowmode gradient chain.mtx --from 1 --to 100 --time --derivatives d.csv
  slowmode links.txt --restart 0.15 -k 0 --pi pagerank.csv

The exit status is 0 only if everything asked for is right to the tolerance.")]
pub struct Arguments {
    #[command(subcommand)]
    pub job: Option<Job>,
    /// Print one JSON object in place of the report
    #[arg(long, global = true)]
    pub json: bool,
    /// Also report which methods were tried, why each ended, and what it cost
    #[arg(long, global = true)]
    pub verbose: bool,
    #[command(flatten, next_help_heading = "Stationary distribution")]
    pub stationary: stationary::Flags,
    #[command(flatten, next_help_heading = "Slow modes")]
    pub modes: modes::Flags,
    #[command(flatten)]
    pub shared: Shared,
}

/// Reads the command line. Clap mistakes any surplus argument for a subcommand, so its message for that case is
/// replaced.
pub fn parse() -> Result<Arguments, clap::Error> {
    // A file may have the name of a subcommand. The word is taken as the file if the command line parses that way.
    let mut words: Vec<_> = std::env::args_os().collect();
    let is_subcommand = |word: &&mut OsString| Arguments::command().find_subcommand(&**word).is_some();
    if let Some(word) = words.get_mut(1).filter(|word| Path::new(word).exists()).filter(is_subcommand) {
        *word = Path::new(".").join(&word).into();
        if let Ok(arguments) = Arguments::try_parse_from(words) {
            return Ok(arguments);
        }
    }
    Arguments::try_parse().map_err(|error| match (error.kind(), error.get(ContextKind::InvalidSubcommand)) {
        (ErrorKind::ArgumentConflict, Some(word)) => {
            let mend = "a subcommand comes first, and only sweep and batch take several files";
            Arguments::command().error(ErrorKind::UnknownArgument, format!("unexpected argument '{word}'; {mend}"))
        }
        _ => error,
    })
}

#[derive(clap::Subcommand)]
pub enum Job {
    /// Mean first passage times to a set of states
    Passage(passage::Flags),
    /// Committors between two sets, the reactive flux with its pathways, and the transition rate
    Committor(committor::Flags),
    /// The probability of reaching each of several sets first, and the reward until then, on any chain
    Reach(reach::Flags),
    /// The variance and the higher moments of a passage time, given that the target is reached, on any chain
    Moments(moments::Flags),
    /// The derivatives of a mean, a probability, a time or a relaxation rate with respect to every transition
    Gradient(gradient::Flags),
    /// The discounted sum of a reward over all time, on any chain
    Discounted(linear::DiscountedFlags),
    /// The Poisson equation for a reward, and the asymptotic variance of its time average
    Poisson(linear::Flags),
    /// The distribution at given times, or the mean of a reward from each state, on any chain
    Propagate(time::propagate::Flags),
    /// The means of rewards and the probabilities of sets over time, on any chain
    Means(time::means::Flags),
    /// The probability of reaching a set within a time or an interval, on any chain
    Within(time::within::Flags),
    /// The distribution function, survival function and density of a first-passage time, on any chain
    FirstPassage(time::first_passage::Flags),
    /// Time correlation functions at equilibrium, for each pair of some observables
    Correlations(time::correlations::Flags),
    /// The Chapman-Kolmogorov test against chains that were estimated at longer lags
    ChapmanKolmogorov(time::chapman_kolmogorov::Flags),
    /// The time to mix from a start, and the distance from pi over time
    Mixing(time::mixing::Flags),
    /// In which closed class a reducible chain ends, and how long that takes
    Absorption(absorption::Flags),
    /// Metastable sets, by PCCA+ or G-PCCA
    Sets(sets::Flags),
    /// The coarse chain between given sets
    Coarse(coarse::Flags),
    /// The exact chain on some of the states, with its waiting times
    Censor(censor::Flags),
    /// A parameter sweep: pi and the slow modes of several chains on the same states
    Sweep(sweep::Flags),
    /// Pi and the slow modes of many independent chains on the same states, with a status for each
    Batch(batch::Flags),
}
