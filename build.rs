//! Chooses what depends on the system and on the compiler, and tells the linker about the shared library.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=SLOWMODE_PORTABLE");
    let target = |key: &str| std::env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    if target("OS") == "linux" && target("ENV") == "gnu" {
        // Running out of memory unwinds to a status. In a host that has loaded libunwind, as Julia has, the system's
        // unwinder gets mixed with that one and aborts instead. So the library gets its own.
        println!("cargo::rustc-link-arg-cdylib=-Wl,--whole-archive,-l:libgcc_eh.a,--no-whole-archive");
    }
    if target("OS") == "macos" {
        // The default install name is the path in the build folder.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-install_name,@rpath/libslowmode.dylib");
    }
    // With SLOWMODE_PORTABLE=1, Linux manages its memory as Windows must, so that this code can be tested and timed there.
    let is_portable = std::env::var_os("SLOWMODE_PORTABLE").is_some_and(|value| value == "1");
    set("huge_pages", target("OS") == "linux" && !is_portable);
    set("mmap", std::env::var_os("CARGO_CFG_UNIX").is_some() && !is_portable);
    set("avx512", target("ARCH") == "x86_64" && autocfg::new().probe_rustc_version(1, 89));
}

fn set(name: &str, is_on: bool) {
    println!("cargo::rustc-check-cfg=cfg({name})");
    if is_on {
        println!("cargo::rustc-cfg={name}");
    }
}
