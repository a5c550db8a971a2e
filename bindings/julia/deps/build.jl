# Pkg runs this after `add`. It compiles the library, unless one is installed already.
#
# A failure does not fail the installation, since a library can still be installed later. Its reason is kept for the first call.

using LibGit2, Libdl, Pkg

include("../src/loading.jl")

const PACKAGE = Base.UUID("b283b01f-d302-4d44-8521-9baa1b818401")

# Whether the loader finds a library that has every call of the package.
function is_installed()
    calls = [found[1] for found in eachmatch(r"@c (\w+)", read(joinpath(@__DIR__, "../src/calls.jl"), String))]
    libraries = filter(!isnothing, [dlopen(name; throw_error = false) for name in library_names()])
    return !isempty(libraries) && all(call -> dlsym(first(libraries), call; throw_error = false) !== nothing, calls)
end

# In old versions of Julia, `Sys.which` follows links. Its result would then be rustup, which acts as cargo only under that name.
function cargo()
    for program in ("cargo", joinpath(homedir(), ".cargo", "bin", Sys.iswindows() ? "cargo.exe" : "cargo"))
        Sys.which(program) === nothing || return program
    end
    error("Rust is not installed: there is no `cargo` on PATH. See https://rustup.rs.")
end

# The folder of the crate. Pkg keeps only the package's own folder of a repository, so the rest is cloned into `scratch`.
function crate(scratch)
    around = normpath(joinpath(@__DIR__, "../../.."))
    isfile(joinpath(around, "include", "slowmode.h")) && return around
    package = Pkg.dependencies()[PACKAGE]
    package.git_source === nothing && error("The package was not added from the repository, so the Rust source is missing.")
    folder, revision = joinpath(scratch, "source"), package.git_revision
    LibGit2.with(LibGit2.clone(package.git_source, folder)) do repository
        is_branch = LibGit2.lookup_branch(repository, "origin/$revision", true) !== nothing
        commit = LibGit2.peel(LibGit2.GitCommit, LibGit2.GitObject(repository, is_branch ? "origin/$revision" : revision))
        LibGit2.checkout!(repository, string(LibGit2.GitHash(commit)))
    end
    return folder
end

function compile(scratch)
    program, target = cargo(), abspath(get(ENV, "CARGO_TARGET_DIR", joinpath(scratch, "target")))
    command = Cmd(`$program build --release --locked --lib --no-default-features --target-dir $target`; dir = crate(scratch))
    run(ignorestatus(command)).exitcode == 0 || error("`cargo build` failed. It needs Rust 1.88 or later and a C compiler; " *
                                                      "`Pkg.build(\"SlowMode\"; verbose = true)` shows its messages.")
    name = plain_name("slowmode")
    partial = cp(joinpath(target, get(ENV, "CARGO_BUILD_TARGET", ""), "release", name), joinpath(BUILT, "partial"); force = true)
    mv(partial, joinpath(BUILT, name); force = true)
end

mkpath(BUILT)
rm(BUILD_FAILURE; force = true)
try
    # A library that was built here before may be older than its source.
    is_installed() && !isfile(joinpath(BUILT, plain_name("slowmode"))) || mktempdir(compile)
catch failure
    write(BUILD_FAILURE, sprint(showerror, failure))
    @warn "The library slowmode could not be built." exception = failure
end
