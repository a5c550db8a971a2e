//! Reading a chain from a file. `docs/files.md` describes the formats and what is inferred.
//!
//! ```
//! use slowmode::io::{ReadOptions, read_from};
//! use slowmode::{Direction, Kind};
//!
//! let text = "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 0.5\n2 1 0.5\n1 2 1\n";
//! let file = read_from(text.as_bytes(), &ReadOptions::default())?;
//! assert_eq!((file.kind, file.direction), (Kind::Probabilities, Direction::Incoming));
//! # Ok::<(), slowmode::Error>(())
//! ```

mod infer;
mod lines;
mod matrix;
mod matrix_market;
mod npy;
mod npz;
mod numbers;
mod source;
mod table;
mod transitions;

use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::chain::{Chain, Direction, Kind};
use crate::error::{Error, Result, Status, guarded};
use lines::Lines;
use source::Source;

/// How a file holds its matrix. Any of these may be gzipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Matrix Market, as coordinates or as an array.
    MatrixMarket,
    /// The `.tra` files of PRISM, Storm and MRMC.
    Transitions,
    /// A sparse matrix in SciPy's `.npz`, or a dense one in `.npy` or `.npz`.
    Numpy,
    /// CSV or text with one entry a line: two states, and a value unless it is 1.
    Edges,
    /// CSV or text with one row of the matrix a line.
    Dense,
}

/// What the caller knows about a file. Whatever is `None` is worked out from the file.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// What the entries are.
    pub kind: Option<Kind>,
    /// Which jumps a row lists. In a list of entries, the first state is the row.
    pub direction: Option<Direction>,
    /// How the file holds the matrix.
    pub format: Option<Format>,
    /// Whether each entry off the diagonal also stands for the one that leads back.
    pub undirected: bool,
}

/// A chain, and how it was read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChainFile {
    /// The chain.
    pub chain: Chain,
    /// What the entries were taken to be.
    pub kind: Kind,
    /// Which jumps a row was taken to list.
    pub direction: Direction,
    /// The format of the file.
    pub format: Format,
    /// What was inferred, skipped or ambiguous, in plain words.
    pub notes: Vec<String>,
    /// The name of each state, if the file has names.
    pub names: Option<Vec<String>>,
    /// The number that the file gives its first state: 0 or 1.
    pub base: usize,
}

/// Reads the chain in a file.
///
/// A file that is missing, damaged or cut off fails with [`Status::Io`], and one whose matrix is no chain
/// with [`Status::InvalidMatrix`]. The message starts with the path and, in a text file, the line.
pub fn read(path: impl AsRef<Path>, options: &ReadOptions) -> Result<ChainFile> {
    let path = path.as_ref();
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let mut options = options.clone();
    // Older PRISM files have no mark but their extension.
    if name.trim_end_matches(".gz").ends_with(".tra") {
        options.format.get_or_insert(Format::Transitions);
    }
    File::open(path)
        .map_err(|cause| Error::new(Status::Io, cause.to_string()))
        .and_then(|file| read_from(file, &options))
        .map_err(|error| error.within(path.display()))
}

/// Like [`read`], for the contents of a file.
pub fn read_from(reader: impl Read, options: &ReadOptions) -> Result<ChainFile> {
    guarded(|| {
        let source = Source::open(reader)?;
        if options.format.map_or(source.is_numpy(), |format| format == Format::Numpy) {
            return infer::chain(npz::read(source.into_bytes()?)?, options);
        }
        let mut lines = Lines::new(source.into_text());
        let matrix = match options.format.or(marked_format(&mut lines)?) {
            Some(Format::MatrixMarket) => matrix_market::read(&mut lines)?,
            Some(Format::Transitions) => transitions::read(&mut lines)?,
            format => table::read(&mut lines, format)?,
        };
        infer::chain(matrix.with_notes(lines.notes()), options)
    })
}

impl Error {
    /// Puts the place of a fault before its message.
    fn within(self, place: impl Display) -> Self {
        Self::new(self.status(), format!("{place}: {self}"))
    }
}

/// The format that the first line of a text announces.
fn marked_format(lines: &mut Lines) -> Result<Option<Format>> {
    let first = lines.first()?;
    let format = if matrix_market::is_banner(first.text) {
        Some(Format::MatrixMarket)
    } else {
        transitions::is_heading(first.text).then_some(Format::Transitions)
    };
    lines.put_back();
    Ok(format)
}
