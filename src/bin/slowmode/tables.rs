//! Values for each state, each transition or each time, written as CSV or `.npy`. A file appears whole or not at all.

use std::fmt;
use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use slowmode::Status;
use tempfile::NamedTempFile;

use crate::failure::{Failure, Outcome};
use crate::input::{Labels, Subject};
use crate::output::Output;
use crate::{progress, spreadsheet};

/// One value for each state of the subject's chain.
pub struct Column {
    name: String,
    pub re: Vec<f64>,
    pub im: Option<Vec<f64>>,
    /// The value of the input's states outside the class that was kept.
    outside: f64,
}

impl Column {
    pub fn real(name: &str, re: Vec<f64>, outside: f64) -> Self {
        Self { name: name.into(), re, im: None, outside }
    }

    fn get(&self, state: Option<usize>) -> [f64; 2] {
        state.map_or([self.outside, 0.0], |at| [self.re[at], self.im.as_ref().map_or(0.0, |im| im[at])])
    }

    /// Its columns in CSV: one, or the real and imaginary parts.
    fn parts(&self) -> &'static [&'static str] {
        if self.im.is_some() { &["_re", "_im"] } else { &[""] }
    }
}

/// A table with a row for every state of the input, so that its rows match the rows of the input file.
pub struct Table {
    columns: Vec<Column>,
    /// Whether the `.npy` array has one dimension.
    flat: bool,
}

impl Table {
    pub fn vector(column: Column) -> Self {
        Self { columns: vec![column], flat: true }
    }

    pub fn matrix(columns: Vec<Column>) -> Self {
        Self { columns, flat: false }
    }

    pub fn write(&self, path: &Path, subject: &Subject, output: &mut Output) -> Outcome {
        let encode = if is_npy(path)? { Self::npy } else { Self::csv };
        save(path, |file| encode(self, subject, file), output)
    }

    fn csv(&self, subject: &Subject, file: &mut dyn Write) -> io::Result<()> {
        let labels = &subject.labels;
        start_csv(labels.names.iter().flatten(), labels, file)?;
        write!(file, "state")?;
        for column in &self.columns {
            column.parts().iter().try_for_each(|part| write!(file, ",{}{part}", column.name))?;
        }
        for (original, state) in rows(subject).enumerate() {
            write!(file, "\n{}", spreadsheet::field(&labels.text(original), labels.plain))?;
            for column in &self.columns {
                column.get(state)[..column.parts().len()].iter().try_for_each(|&value| csv_number(value, file))?;
            }
        }
        writeln!(file)
    }

    fn npy(&self, subject: &Subject, file: &mut dyn Write) -> io::Result<()> {
        let parts = self.columns.iter().map(|column| column.parts().len()).max().unwrap_or(1);
        let element = if parts == 2 { "<c16" } else { "<f8" };
        let width = if self.flat { String::new() } else { format!(" {}", self.columns.len()) };
        start_npy(element, &format!("{},{width}", subject.labels.count), file)?;
        for state in rows(subject) {
            for column in &self.columns {
                column.get(state)[..parts].iter().try_for_each(|value| file.write_all(&value.to_le_bytes()))?;
            }
        }
        Ok(())
    }
}

/// Writes a row for each transition: its two states, and its value in each column. In `.npy`, states count from 0.
pub fn write_jumps(columns: &[(&str, &[f64])], path: &Path, subject: &Subject, output: &mut Output) -> Outcome {
    let Subject { chain, labels, .. } = subject;
    let jumps = || {
        let ends = (0..chain.states()).flat_map(|from| chain.jumps_from(from).map(move |(to, _)| [from, to]));
        ends.map(|ends| ends.map(|state| subject.original(state))).enumerate()
    };
    let values = |jump: usize| columns.iter().map(move |column| column.1[jump]);
    let npy = |file: &mut dyn Write| {
        start_npy("<f8", &format!("{}, {}", chain.jumps(), 2 + columns.len()), file)?;
        let numbers =
            |(jump, ends): (usize, [usize; 2])| ends.map(|state| state as f64).into_iter().chain(values(jump));
        jumps().flat_map(numbers).try_for_each(|number| file.write_all(&number.to_le_bytes()))
    };
    let csv = |file: &mut dyn Write| {
        start_csv(labels.names.iter().flatten(), labels, file)?;
        write!(file, "from,to")?;
        columns.iter().try_for_each(|column| write!(file, ",{}", column.0))?;
        for (jump, ends) in jumps() {
            let [from, to] = ends.map(|state| labels.text(state));
            write!(file, "\n{},{}", spreadsheet::field(&from, labels.plain), spreadsheet::field(&to, labels.plain))?;
            values(jump).try_for_each(|value| csv_number(value, file))?;
        }
        writeln!(file)
    };
    if is_npy(path)? { save(path, npy, output) } else { save(path, csv, output) }
}

/// Writes named `columns` of equal length, with no column of states.
pub fn write_columns(columns: &[(&str, &[f64])], path: &Path, labels: &Labels, output: &mut Output) -> Outcome {
    let rows = columns.first().map_or(0, |column| column.1.len());
    let values = |row: usize| columns.iter().map(move |column| column.1[row]);
    let npy = |file: &mut dyn Write| {
        start_npy("<f8", &format!("{rows}, {}", columns.len()), file)?;
        (0..rows).flat_map(values).try_for_each(|number| file.write_all(&number.to_le_bytes()))
    };
    let csv = |file: &mut dyn Write| {
        start_csv(columns.iter().map(|column| column.0), labels, file)?;
        let names: Vec<_> = columns.iter().map(|column| spreadsheet::field(column.0, true)).collect();
        writeln!(file, "{}", names.join(","))?;
        for row in 0..rows {
            write!(file, "{}", Number(columns[0].1[row]))?;
            values(row).skip(1).try_for_each(|value| csv_number(value, file))?;
            writeln!(file)?;
        }
        Ok(())
    };
    if is_npy(path)? { save(path, npy, output) } else { save(path, csv, output) }
}

/// Writes what `encode` gives, completely or not at all.
pub fn save(path: &Path, encode: impl FnOnce(&mut dyn Write) -> io::Result<()>, output: &mut Output) -> Outcome {
    progress::show("writing");
    replace(path, encode).map_err(|cause| unwritable(path, cause))?;
    output.line("wrote", path.display());
    Ok(())
}

/// Starts a file that will hold these `names`.
pub fn start_csv(mut names: impl Iterator<Item: AsRef<str>>, labels: &Labels, file: &mut dyn Write) -> io::Result<()> {
    // Without a byte-order mark, Excel takes UTF-8 for the local code page.
    if !labels.plain && names.any(|name| !name.as_ref().is_ascii()) {
        write!(file, "\u{feff}")?;
    }
    Ok(())
}

/// Shows the shortest text that reads back as the same double.
pub struct Number(pub f64);

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(value) = self;
        if value.fract() == 0.0 && value.abs() < 1e15 { write!(f, "{value}") } else { write!(f, "{value:?}") }
    }
}

fn csv_number(value: f64, file: &mut dyn Write) -> io::Result<()> {
    write!(file, ",{}", Number(value))
}

fn start_npy(element: &str, shape: &str, file: &mut dyn Write) -> io::Result<()> {
    const START: &[u8] = b"\x93NUMPY\x01\x00";
    const ALIGNMENT: usize = 64;
    let header = format!("{{'descr': '{element}', 'fortran_order': False, 'shape': ({shape}), }}");
    let length = (START.len() + 2 + header.len() + 1).next_multiple_of(ALIGNMENT) - START.len() - 2;
    file.write_all(START)?;
    file.write_all(&(length as u16).to_le_bytes())?;
    writeln!(file, "{header:0$}", length - 1)
}

/// For each state of the input, the corresponding state of the chain, if it was kept.
fn rows(subject: &Subject) -> impl Iterator<Item = Option<usize>> {
    let mut states = (0..subject.chain.states()).peekable();
    (0..subject.labels.count).map(move |original| states.next_if(|&state| subject.original(state) == original))
}

/// Refuses, before any work is done, the paths that cannot or must not be written.
pub fn check_paths<'a>(paths: impl IntoIterator<Item = &'a Path>, inputs: impl Iterator<Item = &'a Path>) -> Outcome {
    let mut taken: Vec<_> = inputs.filter_map(|input| fs::canonicalize(input).ok()).collect();
    for path in paths {
        is_npy(path)?;
        let Some((_, target)) = draft(path).map_err(|cause| unwritable(path, cause))? else { continue };
        if taken.contains(&target) {
            let message = format!("{} is also the input or another output; choose another name", path.display());
            return Err(Failure::new(Status::InvalidArgument, message));
        }
        taken.push(target);
    }
    Ok(())
}

/// Whether an output file is a NumPy array rather than CSV. Any other ending is refused.
pub fn is_npy(path: &Path) -> Outcome<bool> {
    match path.extension().map(|extension| extension.to_string_lossy().to_lowercase()).as_deref() {
        Some("npy") => Ok(true),
        Some("csv" | "txt") | None if path.as_os_str() != "-" => Ok(false),
        _ => Err(Failure::new(
            Status::InvalidArgument,
            format!("{}: an output file must end in .csv or .npy", path.display()),
        )),
    }
}

fn unwritable(path: &Path, cause: io::Error) -> Failure {
    Failure::new(Status::Io, format!("{} cannot be written: {cause}", path.display()))
}

/// Returns a new temporary file beside the file that `path` resolves to, and the full path of the latter. Returns
/// `None` for a pipe or a device, which must be written in place.
fn draft(path: &Path) -> io::Result<Option<(NamedTempFile, PathBuf)>> {
    let existing = fs::metadata(path).ok();
    match &existing {
        Some(found) if found.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
        Some(found) if !found.is_file() => return Ok(None),
        _ => {}
    }
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let (Some(folder), Some(name)) = (target.parent(), target.file_name()) else {
        return Err(io::ErrorKind::InvalidFilename.into());
    };
    let folder = fs::canonicalize(folder)?;
    // Created with ordinary permissions, since a temporary file would be readable by its owner alone.
    let file = tempfile::Builder::new().prefix(".slowmode").make_in(&folder, |path| fs::File::create_new(path))?;
    if let Some(existing) = existing {
        file.as_file().set_permissions(existing.permissions())?;
    }
    Ok(Some((file, folder.join(name))))
}

fn replace(path: &Path, encode: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let fill = |file: &fs::File| {
        let mut buffered = BufWriter::new(file);
        encode(&mut buffered).and_then(|()| buffered.flush())
    };
    let Some((file, target)) = draft(path)? else { return fill(&fs::File::create(path)?) };
    fill(file.as_file())?;
    file.as_file().sync_all()?;
    file.persist(target).map(drop).map_err(|failure| failure.error)
}
