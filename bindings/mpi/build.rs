//! Compiles the transport with the site's `mpicc`, or with the wrapper that `MPICC` names, and links what that would.

use std::process::Command;

fn main() {
    println!(
        "cargo::rerun-if-changed=transport.c\ncargo::rerun-if-changed=transport.h\ncargo::rerun-if-env-changed=MPICC"
    );
    let mpicc = std::env::var("MPICC").unwrap_or_else(|_| "mpicc".into());
    let shown = Command::new(&mpicc).arg("-show").output();
    let shown = shown.unwrap_or_else(|error| panic!("{mpicc} could not be run ({error}); install MPI, or set MPICC"));
    cc::Build::new().compiler(&mpicc).std("c11").file("transport.c").compile("slowmode_transport");
    for word in String::from_utf8_lossy(&shown.stdout).split_whitespace() {
        if let Some(folder) = word.strip_prefix("-L") {
            println!("cargo::rustc-link-search=native={folder}");
        } else if let Some(library) = word.strip_prefix("-l") {
            println!("cargo::rustc-link-lib={library}");
        }
    }
}
