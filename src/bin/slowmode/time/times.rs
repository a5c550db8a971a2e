//! Times, as the command line gives them: lists, and linear or logarithmic ranges.

use slowmode::{Chain, Kind, Status};

use crate::failure::{Failure, Outcome};
use crate::states;
use crate::tables::Number;

/// The number of times in a range that does not give one.
const USUAL_COUNT: usize = 101;

/// A range with more times than this is taken to be a mistake.
const MOST_COUNT: usize = 1_000_000;

/// The inner times of a range are rounded to this many digits, so that 0.3 does not come out as 0.30000000000000004.
const DIGITS: usize = 14;

/// How to write times and sets, for the help of each subcommand.
pub fn help() -> String {
    format!(
        "TIMES is a list that does not fall, such as 0,0.5,1e6. It may hold ranges: FIRST..LAST:COUNT is evenly spaced, \
and log:FIRST..LAST:COUNT is so on a logarithmic axis. COUNT is {USUAL_COUNT} unless given. In discrete time, a range is \
rounded to whole steps.\n\n{}",
        states::HELP
    )
}

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// The times, in steps or in the unit of the rates; may be repeated
    #[arg(long, value_name = "TIMES", required = true, value_delimiter = ',', allow_hyphen_values = true)]
    #[arg(value_parser = Item::parse)]
    at: Vec<Item>,
}

impl Flags {
    /// The times for this `chain`. A range leaves out any time that equals the one before it.
    pub fn times(&self, chain: &Chain) -> Outcome<Vec<f64>> {
        let refuse = |cause: String| Err(Failure::new(Status::InvalidArgument, format!("--at: {cause}")));
        let is_discrete = chain.kind() != Kind::Rates;
        let mut times = Vec::new();
        for item in &self.at {
            match *item {
                Item::One(time) if is_discrete && time.fract() != 0.0 => {
                    return refuse(format!(
                        "{time:?} is not a whole number of steps, and the chain is in discrete time"
                    ));
                }
                Item::One(time) => times.push(time),
                Item::Range(range) => {
                    for time in (0..range.count).map(|at| range.time(at, is_discrete)) {
                        if times.last() != Some(&time) {
                            times.push(time);
                        }
                    }
                }
            }
        }
        match times.windows(2).find(|pair| pair[0] > pair[1]) {
            Some(pair) => refuse(format!("the times fall from {} to {}; sort them", Number(pair[0]), Number(pair[1]))),
            None => Ok(times),
        }
    }
}

#[derive(Clone, Copy)]
enum Item {
    One(f64),
    Range(Range),
}

#[derive(Clone, Copy)]
struct Range {
    first: f64,
    last: f64,
    count: usize,
    is_logarithmic: bool,
}

impl Item {
    fn parse(text: &str) -> Result<Self, String> {
        let logarithmic = text.trim().strip_prefix("log:");
        let Some((first, rest)) = logarithmic.unwrap_or(text).split_once("..") else {
            return time(text).map(Self::One);
        };
        let (last, count) = match rest.split_once(':') {
            Some((last, count)) => (last, count.trim().parse().ok()),
            None => (rest, Some(USUAL_COUNT)),
        };
        let Some(count) = count.filter(|count| (2..=MOST_COUNT).contains(count)) else {
            return Err(format!("the COUNT of FIRST..LAST:COUNT must be a whole number from 2 to {MOST_COUNT}"));
        };
        let range = Range { first: time(first)?, last: time(last)?, count, is_logarithmic: logarithmic.is_some() };
        if range.first > range.last {
            Err("the range falls; put its earlier end first".into())
        } else if range.is_logarithmic && range.first == 0.0 {
            Err("a logarithmic range must start above 0; list 0 before it, as in 0,log:1e-3..1e3".into())
        } else {
            Ok(Self::Range(range))
        }
    }
}

fn time(text: &str) -> Result<f64, String> {
    match text.trim().parse::<f64>() {
        // The absolute value turns -0 into 0.
        Ok(time) if time >= 0.0 && time.is_finite() => Ok(time.abs()),
        Ok(_) => Err("a time must be finite and not negative".into()),
        Err(_) => Err(format!("{text:?} is not a time; write a number, FIRST..LAST:COUNT or log:FIRST..LAST:COUNT")),
    }
}

impl Range {
    /// The time number `at`, counted from 0.
    fn time(&self, at: usize, is_discrete: bool) -> f64 {
        let Self { first, last, count, is_logarithmic } = *self;
        let (steps, all_steps) = (at as f64, (count - 1) as f64);
        let exact = match at {
            0 => first,
            _ if at + 1 == count => last,
            _ if is_logarithmic => 10f64.powf(first.log10() + (last.log10() - first.log10()) * steps / all_steps),
            _ => first + (last - first) / all_steps * steps,
        };
        if is_discrete {
            exact.clamp(first, last).round()
        } else if exact == first || exact == last {
            exact
        } else {
            format!("{exact:.0$e}", DIGITS - 1).parse().unwrap_or(exact).clamp(first, last)
        }
    }
}
