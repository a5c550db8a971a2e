//! One array in NumPy's `.npy` format.

use super::lines::quoted;
use super::source::NPY_MAGIC;
use crate::error::{Result, fail};

pub(super) struct Array {
    bytes: Vec<u8>,
    /// Where the elements start in `bytes`.
    start: usize,
    /// NumPy's letter for the type of an element.
    class: u8,
    width: usize,
    big_endian: bool,
    pub(super) column_major: bool,
    pub(super) shape: Vec<usize>,
}

impl Array {
    /// Checks the header against the bytes that follow it.
    pub(super) fn parse(bytes: Vec<u8>) -> Result<Self> {
        let (offset, length) = match bytes.strip_prefix(NPY_MAGIC) {
            Some(&[1, _, a, b, ..]) => (10usize, u16::from_le_bytes([a, b]).into()),
            Some(&[2 | 3, _, a, b, c, d, ..]) => (12, u32::from_le_bytes([a, b, c, d]) as usize),
            Some(&[1..=3, ..] | &[]) => fail!(Io, "the array is cut off in its header"),
            _ => fail!(Io, "this is not a NumPy array of a known version"),
        };
        let start = offset.saturating_add(length);
        let Some(header) = bytes.get(offset..start) else { fail!(Io, "the array is cut off in its header") };
        let header = String::from_utf8_lossy(header);
        let after = |key: &str| Some(header.split_once(&format!("'{key}':"))?.1.trim_start());
        let shape = after("shape").and_then(|text| {
            let sides = text.strip_prefix('(')?.split_once(')')?.0.split(',').map(str::trim);
            sides.filter(|side| !side.is_empty()).map(|side| side.trim_end_matches('L').parse().ok()).collect()
        });
        let (Some::<Vec<usize>>(shape), Some(order), Some(element)) = (shape, after("fortran_order"), after("descr"))
        else {
            fail!(Io, "the array's header is damaged: {}", quoted(&header));
        };
        let element = element.trim_start_matches('\'').split('\'').next().unwrap_or("");
        let (class, width) = match (element.as_bytes().get(1), element.get(2..).and_then(|n| n.parse::<u16>().ok())) {
            (Some(&class @ (b'b' | b'i' | b'u')), Some(width @ (1 | 2 | 4 | 8))) => (class, width.into()),
            (Some(b'f'), Some(width @ (4 | 8))) => (b'f', width.into()),
            (Some(b'S'), Some(width @ 1..)) => (b'S', width.into()),
            (Some(b'U'), Some(width @ 1..)) => (b'U', 4 * usize::from(width)),
            (Some(b'c'), _) => fail!(InvalidMatrix, "the matrix is complex; a chain needs a real one"),
            _ => fail!(Unsupported, "the array has elements of type {}; save it as float64", quoted(element)),
        };
        let present = bytes.len() - start;
        if shape.iter().try_fold(width, |size: usize, &side| size.checked_mul(side)) != Some(present) {
            fail!(Io, "the array claims the shape {shape:?}, but has {present} bytes of data; is it cut off?");
        }
        let (big_endian, column_major) = (element.starts_with('>'), order.starts_with("True"));
        Ok(Self { bytes, start, class, width, big_endian, column_major, shape })
    }

    pub(super) fn len(&self) -> usize {
        (self.bytes.len() - self.start) / self.width
    }

    /// The element at an offset in storage order.
    #[inline]
    pub(super) fn number(&self, at: usize) -> Result<f64> {
        if at >= self.len() {
            fail!(Io, "an array of {} elements is too short for the others", self.len());
        }
        let stored = &self.bytes[self.start + at * self.width..][..self.width];
        let append = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = if self.big_endian { stored.iter().fold(0, append) } else { stored.iter().rfold(0, append) };
        Ok(match (self.class, self.width) {
            (b'f', 8) => f64::from_bits(bits),
            (b'f', _) => f32::from_bits(bits as u32).into(),
            (b'i', width) => ((bits << (64 - 8 * width)) as i64 >> (64 - 8 * width)) as f64,
            (b'u' | b'b', _) => bits as f64,
            _ => fail!(Io, "an array holds text in place of numbers"),
        })
    }

    /// The element at an offset, which must be a whole number below `bound`.
    #[inline]
    pub(super) fn index(&self, at: usize, bound: usize) -> Result<usize> {
        let number = self.number(at)?;
        if !(number >= 0.0 && number < bound as f64 && number.fract() == 0.0) {
            fail!(Io, "the index {number} at offset {at} is out of range: it must be at least 0 and below {bound}");
        }
        Ok(number as usize)
    }

    /// Whether the array is this ASCII word.
    pub(super) fn spells(&self, word: &str) -> bool {
        self.bytes[self.start..].iter().copied().filter(|&byte| byte != 0).eq(word.bytes())
    }
}
