# Finding the shared library. deps/build.jl includes this file too, so it uses nothing else of the package.

# Where the package's own build leaves the library, or the reason why there is none.
const BUILT = normpath(joinpath(@__DIR__, "..", "deps", "built"))
const BUILD_FAILURE = joinpath(BUILT, "failure.txt")

# This system's name for a library, with or without the major version.
plain_name(stem) = Sys.iswindows() ? "$stem.dll" : Sys.isapple() ? "lib$stem.dylib" : "lib$stem.so"
versioned_name(stem) = Sys.iswindows() ? "$stem.dll" : Sys.isapple() ? "lib$stem.0.dylib" : "lib$stem.so.0"

# The names to try, in order.
function library_names()
    chosen, built = get(ENV, "SLOWMODE_LIB", ""), joinpath(BUILT, plain_name("slowmode"))
    isempty(chosen) || return [chosen]
    return isfile(built) ? [built] : unique([versioned_name("slowmode"), plain_name("slowmode")])
end
