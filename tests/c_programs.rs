//! Compiles the C tests and the C example, links them to the shared library and runs them.
//!
//! `SLOWMODE_C_RUNNER` names a command, such as valgrind with its flags, to run them under.
#![cfg(unix)]

use std::path::{Path, PathBuf};
use std::process::Command;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Runs a command that must succeed without a word on standard error, and returns its output.
fn run(command: &mut Command) -> String {
    let words: Vec<_> = [command.get_program()].into_iter().chain(command.get_args()).map(ToOwned::to_owned).collect();
    let output = command.output().unwrap_or_else(|cause| panic!("{words:?}: {cause}"));
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && complaints.is_empty(), "{words:?}: {}\n{complaints}", output.status);
    String::from_utf8(output.stdout).unwrap()
}

/// Cargo builds the shared library beside the test programs.
fn library_folder() -> PathBuf {
    std::env::current_exe().unwrap().parent().unwrap().to_owned()
}

fn compiler(standard: &str) -> Command {
    let about = run(Command::new("rustc").arg("-vV"));
    let host = about.lines().find_map(|line| line.strip_prefix("host: ")).unwrap();
    let mut build = cc::Build::new();
    build.host(host).target(host).opt_level(1).debug(true).cargo_metadata(false).emit_rerun_if_env_changed(false);
    build.cpp(standard.contains("++")).std(standard).warnings(true).warnings_into_errors(true).flag("-pedantic");
    build.include(Path::new(ROOT).join("include")).get_compiler().to_command()
}

/// Builds and runs a program in a folder of its own, and returns what it printed.
fn program(source: &str, standard: &str) -> String {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(source);
    std::fs::create_dir_all(&folder).unwrap();
    let (executable, library) = (folder.join("program"), library_folder());
    let mut compile = compiler(standard);
    compile.arg(Path::new(ROOT).join(source)).arg("-o").arg(&executable).arg("-L").arg(&library);
    run(compile
        .args(["-Wl,--as-needed", "-lslowmode", "-lm", "-ldl", "-pthread"])
        .arg(format!("-Wl,-rpath,{}", library.display())));

    let runner = std::env::var("SLOWMODE_C_RUNNER").unwrap_or_default();
    let mut command = Command::new("env");
    // Cargo's search path would come before the rpath, and may hold an older library.
    command.env_remove("LD_LIBRARY_PATH").args(runner.split_whitespace());
    run(command.arg(executable).current_dir(folder))
}

/// The tests print nothing when they pass, and neither may the library.
fn passes(name: &str) {
    assert_eq!(program(&format!("tests/c/{name}.c"), "c99"), "");
}

#[test]
fn mistaken_arguments_get_a_status_and_a_message() {
    passes("arguments");
}

#[test]
fn answers_match_closed_forms() {
    passes("answers");
}

#[test]
fn kinetics_match_closed_forms() {
    passes("kinetics");
}

#[test]
fn answers_in_time_match_closed_forms() {
    passes("time");
}

#[test]
fn gradients_match_closed_forms() {
    passes("gradients");
}

#[test]
fn moments_pathways_and_smaller_chains_match_closed_forms() {
    passes("derived");
}

#[test]
fn a_batch_has_a_status_for_each_chain() {
    passes("batch");
}

#[test]
fn gallery_files_and_classes() {
    passes("sources");
}

#[test]
fn the_callback_cancels_on_the_calling_thread() {
    passes("cancel");
}

#[test]
fn threads_and_a_forked_child_share_a_hierarchy() {
    passes("concurrent");
}

/// These measure the process itself, so they mean nothing under valgrind.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod host {
    use super::passes;

    #[test]
    fn outlives_a_memory_limit() {
        passes("memory_limit");
    }

    #[test]
    fn keeps_its_floating_point_state() {
        passes("floating_point");
    }

    #[test]
    fn gets_its_memory_back_on_unloading() {
        passes("unload");
    }

    #[test]
    fn lends_a_small_stack_and_no_idle_processor() {
        passes("guest");
    }
}

#[test]
fn the_cycle_preconditions_a_krylov_solver() {
    passes("krylov");
}

#[test]
fn the_cpp_header_works() {
    assert_eq!(program("tests/c/wrapper.cpp", "c++17"), "");
}

#[test]
fn the_example_is_short_and_right() {
    let source = "examples/c/queue.c";
    assert!(std::fs::read_to_string(Path::new(ROOT).join(source)).unwrap().lines().count() < 50);
    let output = program(source, "c99");
    let printed: Vec<f64> = output.split_whitespace().filter_map(|word| word.parse().ok()).collect();
    let (arrive, serve, states) = (0.9_f64, 1.0, 50.0);
    let rate = |k: f64| arrive + serve - 2.0 * (arrive * serve).sqrt() * (k * std::f64::consts::PI / states).cos();
    let truth = [(1.0 - arrive) / (1.0 - arrive.powf(states)), rate(1.0), rate(2.0), rate(3.0)];
    assert_eq!(printed.len(), truth.len(), "{output}");
    assert!(printed.iter().zip(truth).all(|(value, truth)| (value / truth - 1.0).abs() < 1e-7), "{output}");
}

#[test]
fn the_header_is_valid_c99_and_cpp() {
    for (language, standard) in [("c", "c99"), ("c++", "c++11")] {
        run(compiler(standard).args(["-fsyntax-only", "-x", language]).arg(Path::new(ROOT).join("include/slowmode.h")));
    }
}

/// A name may be added to the list, but never taken from it.
#[test]
#[cfg(target_os = "linux")]
fn only_the_listed_symbols_are_exported() {
    let table = run(Command::new("nm").args(["-D", "--defined-only"]).arg(library_folder().join("libslowmode.so")));
    let mut exported: Vec<_> = table.lines().filter_map(|line| line.split_whitespace().last()).collect();
    exported.sort_unstable();
    assert_eq!(exported, include_str!("../packaging/symbols.txt").lines().collect::<Vec<_>>());
    assert!(exported.iter().all(|name| name.starts_with("slowmode_")));
}
