//! The slowest modes.

use std::path::{Path, PathBuf};
use std::time::Instant;

use serde_json::{Value, json};
use slowmode::{Classes, Complex64, Form, Hierarchy, Modes, Options, Status};

use crate::buffers::{collected, filled};
use crate::classes;
use crate::failure::{Failure, Outcome, shortfall};
use crate::input::Subject;
use crate::output::{Output, describe};
use crate::tables::{Column, Table};

/// Enough modes to show a gap after the first few.
const USUAL_COUNT: usize = 3;

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    #[command(flatten)]
    pub wanted: Wanted,
    /// Write the modes as densities (left eigenvectors) to a .csv or .npy file
    #[arg(long, value_name = "FILE")]
    pub densities: Option<PathBuf>,
    /// Write the modes as observables (right eigenvectors) to a .csv or .npy file
    #[arg(long, value_name = "FILE")]
    pub observables: Option<PathBuf>,
    /// Write the densities, scaled as the dual basis of the observables
    #[arg(long, value_name = "FILE")]
    pub dual_densities: Option<PathBuf>,
    /// Write a real Schur basis of the constant vector and the observables, and report the chain's matrix in that basis
    #[arg(long, value_name = "FILE")]
    pub schur: Option<PathBuf>,
}

#[derive(clap::Args)]
#[group(skip)]
pub struct Wanted {
    /// How many slow modes to find; 0 for pi alone [default: 3, or all of a smaller chain]
    #[arg(short = 'k', long, value_name = "K")]
    modes: Option<usize>,
    /// Which modes: least |relaxation rate|, least real part of it, or largest |eigenvalue| [default: nearest]
    #[arg(long, value_parser = ["nearest", "slowest", "largest"])]
    which: Option<String>,
    /// The time that one step of a discrete chain takes, for the timescales
    #[arg(long, value_name = "TIME", default_value_t = 1.0, value_parser = duration)]
    lag: f64,
}

impl Wanted {
    pub fn choose(&self, options: &mut Options) -> Outcome {
        self.which.iter().try_for_each(|which| Ok(options.set_string("which", which).map(drop)?))
    }

    /// The number of modes to find. Each closed class has a zero eigenvalue, so `classes` limits the default.
    pub fn count(&self, subject: &Subject, classes: Option<&Classes>) -> usize {
        let closed = classes.filter(|_| subject.kept.is_none()).map_or(1, Classes::closed_count);
        self.modes.unwrap_or(USUAL_COUNT.min(subject.chain.states() - closed))
    }
}

fn duration(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|time: &f64| *time > 0.0 && time.is_finite()).ok_or("it must be a positive number")
}

impl Flags {
    /// The value of the option `vectors` that the files need.
    pub fn vectors(&self) -> Option<&'static str> {
        let dual = self.dual_densities.as_ref();
        match (self.densities.as_ref().or(dual), self.observables.as_ref().or(self.schur.as_ref()).or(dual)) {
            (Some(_), Some(_)) => Some("both"),
            (Some(_), None) => Some("density"),
            (None, Some(_)) => Some("observable"),
            (None, None) => None,
        }
    }
}

pub fn run(
    flags: &Flags,
    subject: &Subject,
    (classes, is_whole): (&Classes, bool),
    hierarchy: &Hierarchy,
    output: &mut Output,
) -> Outcome {
    let count = flags.wanted.count(subject, Some(classes));
    if count == 0 {
        return match flags.vectors() {
            Some(_) => Err(Failure::new(Status::InvalidArgument, "there are no modes to write; ask for some with -k")),
            None => Ok(()),
        };
    }
    if !is_whole {
        classes::require_irreducible(
            subject,
            classes,
            "modes",
            "ask for pi alone with -k 0, or add --reducible whole",
        )?;
    }
    let start = Instant::now();
    let modes = hierarchy.solve_best_effort(count, hierarchy.options())?;
    for (key, value) in report(&modes, &flags.wanted, start.elapsed().as_secs_f64(), output) {
        output.set(key, value);
    }
    // Outside the class that was kept, a density is 0 and an observable has no value.
    for (path, form, outside) in
        [(&flags.densities, Form::Density, 0.0), (&flags.observables, Form::Observable, f64::NAN)]
    {
        if let Some(path) = path {
            let columns = (0..modes.count()).map(|mode| column(&modes, mode, form, outside)).collect::<Outcome<_>>()?;
            Table::matrix(columns).write(path, subject, output)?;
        }
    }
    if let Some(path) = &flags.dual_densities {
        let column = |(mode, entries): (usize, &[Complex64])| {
            let mut column = Column::real(&format!("mode_{mode}"), collected(entries.iter().map(|x| x.re))?, 0.0);
            column.im = (modes.rates()[mode].im != 0.0).then(|| collected(entries.iter().map(|x| x.im))).transpose()?;
            Ok(column)
        };
        let columns = modes.dual_densities()?.chunks(modes.states()).enumerate().map(column).collect::<Outcome<_>>()?;
        Table::matrix(columns).write(path, subject, output)?;
    }
    if let Some(path) = &flags.schur {
        write_schur(&modes, path, subject, output)?;
    }
    shortfall(modes.report())
}

fn write_schur(modes: &Modes, path: &Path, subject: &Subject, output: &mut Output) -> Outcome {
    let (basis, matrix) = modes.schur()?;
    let (rows, names): (Vec<&[f64]>, Vec<String>) =
        matrix.chunks(modes.count() + 1).zip(0..).map(|(row, at)| (row, format!("schur_{at}"))).unzip();
    let cells = rows.iter().map(|row| row.iter().map(|entry| format!("{entry:.7e}")).collect());
    output.table(&names.iter().map(String::as_str).collect::<Vec<_>>(), cells);
    output.set("schur_matrix", rows);
    let column =
        |(values, name): (&[f64], &String)| Ok(Column::real(name, collected(values.iter().copied())?, f64::NAN));
    Table::matrix(basis.chunks(modes.states()).zip(&names).map(column).collect::<Outcome<_>>()?)
        .write(path, subject, output)
}

fn column(modes: &Modes, mode: usize, form: Form, outside: f64) -> Outcome<Column> {
    let mut column = Column::real(&format!("mode_{mode}"), filled(modes.states(), 0.0)?, outside);
    if modes.rates()[mode].im != 0.0 {
        column.im = Some(filled(modes.states(), 0.0)?);
    }
    modes.vector_into(mode, form, &mut column.re, column.im.as_deref_mut())?;
    Ok(column)
}

/// Adds the modes to the report, and gives their members of the JSON.
pub fn report(modes: &Modes, wanted: &Wanted, seconds: f64, output: &mut Output) -> [(&'static str, Value); 4] {
    let (text, mut summary) = describe(modes.report(), seconds);
    output.attempts("modes", &modes.report().attempts);
    output.line("modes", text);
    let entries = modes.quality().iter().map(|mode| {
        json!({"converged": mode.converged, "rate_error": mode.rate_error, "vector_error": mode.vector_error, "residual": mode.residual})
    });
    summary["quality"] = entries.collect();
    let [rates, eigenvalues, timescales] = listed(modes, wanted, output);
    [rates, eigenvalues, timescales, ("modes", summary)]
}

/// Reports the table of the modes, and returns its columns for the JSON.
pub fn listed(modes: &Modes, wanted: &Wanted, output: &mut Output) -> [(&'static str, Value); 3] {
    let (eigenvalues, timescales, quality) = (modes.eigenvalues(), modes.timescales(wanted.lag), modes.quality());
    let rows = (0..modes.count()).map(|mode| {
        vec![
            mode.to_string(),
            complex(modes.rates()[mode]),
            complex(eigenvalues[mode]),
            format!("{:.6e}", timescales[mode]),
            format!("{:.1e}", quality[mode].rate_error),
            format!("{:.1e}", quality[mode].vector_error),
            if quality[mode].converged { "" } else { "NOT CONVERGED" }.into(),
        ]
    });
    output.table(&["mode", "rate", "eigenvalue", "timescale", "rate error", "vector error", ""], rows);

    let pairs = |numbers: &[Complex64]| numbers.iter().map(|z| json!([z.re, z.im])).collect::<Value>();
    [("rates", pairs(modes.rates())), ("eigenvalues", pairs(&eigenvalues)), ("timescales", timescales.into())]
}

/// Eight digits, which is what the default tolerance gives.
fn complex(z: Complex64) -> String {
    if z.im == 0.0 { format!("{:.7e}", z.re) } else { format!("{:.7e}{:+.7e}i", z.re, z.im) }
}
