//! Gives the shared library its own unwinder, and finds out whether the compiler knows AVX-512.
//!
//! Running out of memory unwinds to a status. In a host that has loaded libunwind, as Julia has, the system's
//! unwinder gets mixed with that one and aborts instead.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let target = |key: &str| std::env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    if target("OS") == "linux" && target("ENV") == "gnu" {
        println!("cargo::rustc-link-arg-cdylib=-Wl,--whole-archive,-l:libgcc_eh.a,--no-whole-archive");
    }
    println!("cargo::rustc-check-cfg=cfg(avx512)");
    if target("ARCH") == "x86_64" && autocfg::new().probe_rustc_version(1, 89) {
        println!("cargo::rustc-cfg=avx512");
    }
}
