# The recipe for BinaryBuilder. `packaging/release` writes a copy with the address and checksum of the source archive.
using BinaryBuilder

name = "slowmode"
version = v"0.1.0"
sources = [ArchiveSource("@ARCHIVE_URL@", "@ARCHIVE_SHA256@")]

script = raw"""
cd "${WORKSPACE}"/srcdir/slowmode-*
export CARGO_PROFILE_RELEASE_DEBUG=false
if [[ "${target}" == *-musl* ]]; then
    # Otherwise Rust builds no shared library for musl.
    export RUSTFLAGS="-C target-feature=-crt-static"
fi
cmake -B build -DCMAKE_TOOLCHAIN_FILE="${CMAKE_TARGET_TOOLCHAIN}" -DCMAKE_BUILD_TYPE=Release \
    -DCMAKE_INSTALL_PREFIX="${prefix}" -DCMAKE_INSTALL_LIBDIR=lib -DSLOWMODE_RUST_TARGET="${rust_target}"
cmake --build build
cmake --install build
rm "${prefix}/lib/libslowmode.a"
install_license LICENSE-MIT LICENSE-APACHE
"""

platforms = [
    Platform("x86_64", "linux"), Platform("aarch64", "linux"), Platform("x86_64", "linux"; libc = "musl"),
    Platform("x86_64", "macos"), Platform("aarch64", "macos"), Platform("x86_64", "windows"),
]
products = [LibraryProduct(["libslowmode", "slowmode"], :libslowmode), ExecutableProduct("slowmode", :slowmode)]
dependencies = Dependency[]

build_tarballs(ARGS, name, version, sources, script, platforms, products, dependencies;
               compilers = [:c, :rust], julia_compat = "1.6")
