//! The committed header is the one that the source generates.

use std::path::Path;

#[test]
fn the_header_has_not_drifted() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(root.join("cbindgen.toml")).unwrap();
    let bindings = cbindgen::Builder::new().with_config(config).with_src(root.join("src/ffi/mod.rs")).generate();
    let mut generated = Vec::new();
    bindings.unwrap().write(&mut generated);

    let header = root.join("include/slowmode.h");
    if std::env::var_os("SLOWMODE_WRITE_HEADER").is_some() {
        std::fs::write(&header, &generated).unwrap();
    }
    assert!(std::fs::read(header).unwrap() == generated, "include/slowmode.h is out of date; run `make header`");
}

#[test]
fn the_version_is_that_of_the_crate() {
    let header = include_str!("../include/slowmode.h");
    for (part, number) in ["MAJOR", "MINOR", "PATCH"].into_iter().zip(env!("CARGO_PKG_VERSION").split('.')) {
        assert!(header.contains(&format!("#define SLOWMODE_VERSION_{part} {number}\n")));
    }
}
