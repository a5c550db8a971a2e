//! Matrices as `scipy.sparse.save_npz`, `numpy.save` and `numpy.savez` write them.

use flate2::bufread::DeflateDecoder;
use rawzip::{CompressionMethod, ZipArchive, ZipArchiveEntryWayfinder, ZipSliceArchive};

use super::matrix::Matrix;
use super::npy::Array;
use super::request::Format;
use super::source::{NPY_MAGIC, read_all};
use crate::error::{Error, Result, Status, fail};
use crate::machine::memory;

pub(super) fn read(bytes: Vec<u8>) -> Result<Matrix> {
    if bytes.starts_with(NPY_MAGIC) {
        return dense(&Array::parse(bytes)?);
    }
    let archive = Archive::open(&bytes)?;
    match &archive.members[..] {
        _ if archive.has("format") || archive.has("indptr") => sparse(&archive),
        [(name, ..)] => dense(&archive.array(name)?),
        [] => fail!(Io, "the archive holds no NumPy array; unpack it or, if it is a workbook, save the sheet as CSV"),
        members => fail!(
            Io,
            "the archive holds {} arrays and no sparse matrix; save the matrix alone, with scipy.sparse.save_npz or numpy.save",
            members.len()
        ),
    }
}

struct Archive<'a> {
    zip: ZipSliceArchive<&'a [u8]>,
    members: Vec<(String, CompressionMethod, ZipArchiveEntryWayfinder)>,
}

fn damaged(cause: rawzip::Error) -> Error {
    Error::new(Status::Io, format!("the archive is damaged or cut off: {cause}"))
}

impl<'a> Archive<'a> {
    fn open(bytes: &'a [u8]) -> Result<Self> {
        let zip = ZipArchive::from_slice(bytes).map_err(damaged)?;
        let (mut entries, mut members) = (zip.entries(), Vec::new());
        while let Some(entry) = entries.next_entry().map_err(damaged)? {
            if let Some(name) = entry.file_path().as_bytes().strip_suffix(b".npy") {
                let name = String::from_utf8_lossy(name).into_owned();
                memory::push(&mut members, (name, entry.compression_method(), entry.wayfinder()));
            }
        }
        Ok(Self { zip, members })
    }

    fn has(&self, name: &str) -> bool {
        self.members.iter().any(|member| member.0 == name)
    }

    fn array(&self, name: &str) -> Result<Array> {
        let Some(&(_, method, place)) = self.members.iter().find(|member| member.0 == name) else {
            fail!(Io, "the archive has no {name}.npy; save the matrix with scipy.sparse.save_npz");
        };
        let entry = self.zip.get_entry(place).map_err(damaged)?;
        let bytes = match method {
            CompressionMethod::STORE => read_all(entry.verifying_reader(entry.data())),
            CompressionMethod::DEFLATE => read_all(entry.verifying_reader(DeflateDecoder::new(entry.data()))),
            _ => fail!(Unsupported, "the archive is compressed by a method that NumPy does not use"),
        };
        bytes.and_then(Array::parse).map_err(|error| error.within(format_args!("{}.npy", name.escape_debug())))
    }
}

fn dense(array: &Array) -> Result<Matrix> {
    let [rows, columns] = array.shape[..] else {
        fail!(InvalidMatrix, "the array has the shape {:?}; a chain needs a square matrix", array.shape);
    };
    let mut matrix = Matrix::new(Format::Numpy, 0);
    matrix.set_size(rows, columns, 0)?;
    for at in 0..array.len() {
        let (row, column) = if array.column_major { (at % rows, at / rows) } else { (at / rows, at % rows) };
        put(&mut matrix, row, column, array.number(at)?)?;
    }
    Ok(matrix)
}

#[inline]
fn put(matrix: &mut Matrix, row: usize, column: usize, value: f64) -> Result<()> {
    matrix.push_nonzero(row, column, value).map_err(|error| error.within(format_args!("row {row}, column {column}")))
}

fn sparse(archive: &Archive) -> Result<Matrix> {
    let (format, shape, data) = (archive.array("format")?, archive.array("shape")?, archive.array("data")?);
    if shape.len() != 2 {
        fail!(InvalidMatrix, "the array has {} dimensions; a chain needs a square matrix", shape.len());
    }
    let mut matrix = Matrix::new(Format::Numpy, 0);
    matrix.set_size(shape.index(0, usize::MAX)?, shape.index(1, usize::MAX)?, 0)?;
    let name = ["csr", "csc", "bsr", "coo", "dia"].into_iter().find(|name| format.spells(name));
    match (name, &data.shape[..]) {
        (Some("csr"), [_]) => blocks(&mut matrix, archive, &data, [1, 1])?,
        (Some("csc"), [_]) => {
            blocks(&mut matrix, archive, &data, [1, 1])?;
            std::mem::swap(&mut matrix.rows, &mut matrix.columns);
        }
        (Some("bsr"), &[_, height @ (1..), width @ (1..)]) => blocks(&mut matrix, archive, &data, [height, width])?,
        (Some("coo"), [_]) => coordinates(&mut matrix, archive, &data)?,
        (Some("dia"), &[count, length]) => diagonals(&mut matrix, &archive.array("offsets")?, &data, [count, length])?,
        _ => fail!(Io, "the sparse format is unknown or does not fit its data; convert the matrix with tocsr()"),
    }
    Ok(matrix)
}

/// Compressed rows of blocks; plain compressed rows have blocks of one entry.
fn blocks(matrix: &mut Matrix, archive: &Archive, data: &Array, [height, width]: [usize; 2]) -> Result<()> {
    let (offsets, indices, count) = (archive.array("indptr")?, archive.array("indices")?, data.shape[0]);
    let slices = matrix.states / height;
    if offsets.len() != slices + 1 || indices.len() != count || offsets.number(0)? != 0.0 {
        fail!(Io, "indptr and indices do not fit {} states and {count} stored values", matrix.states);
    }
    for slice in 0..slices {
        let (start, end) = (offsets.index(slice, count + 1)?, offsets.index(slice + 1, count + 1)?);
        if end < start {
            fail!(Io, "indptr falls from {start} to {end} at offset {slice}");
        }
        for block in start..end {
            let left = indices.index(block, matrix.states / width)? * width;
            for at in 0..height * width {
                let (i, j) = (at / width, at % width);
                let stored =
                    if data.column_major { block + count * (i + height * j) } else { block * height * width + at };
                put(matrix, slice * height + i, left + j, data.number(stored)?)?;
            }
        }
    }
    Ok(())
}

fn coordinates(matrix: &mut Matrix, archive: &Archive, data: &Array) -> Result<()> {
    let (rows, columns) = (archive.array("row")?, archive.array("col")?);
    if rows.len() != data.len() || columns.len() != data.len() {
        fail!(Io, "there are {} rows and {} columns for {} values", rows.len(), columns.len(), data.len());
    }
    let states = matrix.states;
    (0..data.len())
        .try_for_each(|at| put(matrix, rows.index(at, states)?, columns.index(at, states)?, data.number(at)?))
}

/// Element j of a stored diagonal is in column j; the elements that fall outside the matrix are padding.
fn diagonals(matrix: &mut Matrix, offsets: &Array, data: &Array, [count, length]: [usize; 2]) -> Result<()> {
    if offsets.len() != count {
        fail!(Io, "there are {} offsets for {count} diagonals", offsets.len());
    }
    for diagonal in 0..count {
        let offset = offsets.number(diagonal)?;
        for column in 0..length.min(matrix.states) {
            let row = column as f64 - offset;
            if (0.0..matrix.states as f64).contains(&row) {
                let stored = if data.column_major { diagonal + count * column } else { diagonal * length + column };
                put(matrix, row as usize, column, data.number(stored)?)?;
            }
        }
    }
    Ok(())
}
