//! Tar archives and the members of a gzip, around bytes that would seldom pass their checksums.
#![no_main]

use std::io::Write;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&choice, bytes)) = data.split_last() else { return };
    // Each piece is a member, whose first line is its name.
    let mut archive = tar::Builder::new(Vec::new());
    for piece in bytes.split(|&byte| byte == 0xff).take(8) {
        let (name, contents) = piece.split_at(piece.iter().position(|&byte| byte == b'\n').unwrap_or(0).min(99));
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name);
        header.set_size(contents.len() as u64 + if choice >> 6 == 1 { 1 << piece.len().min(62) } else { 0 });
        header.set_cksum();
        archive.append(&header, contents).unwrap();
    }
    let mut file = archive.into_inner().unwrap();
    if choice >> 6 == 2 {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
        encoder.write_all(&file).unwrap();
        file = [&encoder.finish().unwrap(), &bytes[..bytes.len().min(8)]].concat();
    }
    slowmode_fuzz::check(&file, None, choice);
});
