"""The installed library from C, C++, Fortran, PETSc and MPI, built by the commands in the docs."""

import cmath
import math
import os
import re
import shutil
from pathlib import Path

from support import QUEUE, ROOT, TWO_STATES, Shell, allow_mpi, assert_prints, blocks, queue_rate, readme


def follow(user: Shell, source: str, page: str, heading: str, block: int = 0) -> str:
    shutil.copy(ROOT / "examples" / source, user.folder)
    return user(blocks(page, "sh", heading)[block])


def files(folder: Path) -> set[Path]:
    return {path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir()}


def test_the_soname_and_the_exports(user: Shell, prefix: Path) -> None:
    major = user("pkg-config --modversion slowmode").split(".")[0]
    assert f"soname: [libslowmode.so.{major}]" in user(f"readelf -d {prefix}/lib/libslowmode.so")
    exported = user(f"nm -D --defined-only --just-symbols {prefix}/lib/libslowmode.so").split()
    assert sorted(exported) == (ROOT / "packaging/symbols.txt").read_text().split()
    assert '"converged"' in user(f"{prefix}/bin/slowmode --gallery lattice --states 100 --json")


def test_the_debug_information_lies_beside_the_library(user: Shell, prefix: Path) -> None:
    sections = user(f"readelf -S -W {prefix}/lib/libslowmode.so")
    assert ".gnu_debuglink" in sections and ".debug_line" not in sections
    address = user(f"nm -D {prefix}/lib/libslowmode.so | grep ' slowmode_setup$'").split()[0]
    assert "src/ffi/hierarchy.rs" in user(f"addr2line -i -e $(realpath {prefix}/lib/libslowmode.so) {address}")


def test_destdir_stages_and_uninstall_removes(tmp_path: Path, prefix: Path) -> None:
    stage = tmp_path / "a stage"
    Shell(ROOT)(f"make install PREFIX=/opt/slowmode DESTDIR='{stage}'")
    assert files(stage / "opt/slowmode") == files(prefix)
    assert "stage" not in (stage / "opt/slowmode/lib/pkgconfig/slowmode.pc").read_text()
    Shell(ROOT)(f"make uninstall PREFIX=/opt/slowmode DESTDIR='{stage}'")
    assert not files(stage)


def test_pkg_config_shared(user: Shell) -> None:
    assert_prints(follow(user, "c/queue.c", "docs/c-interface.md", "Link"), QUEUE)
    assert "[libslowmode.so." in user("readelf -d queue")


def test_pkg_config_static(user: Shell) -> None:
    del user.variables["LD_LIBRARY_PATH"]
    assert_prints(follow(user, "c/queue.c", "docs/c-interface.md", "Link", 1), QUEUE)
    assert "libslowmode" not in user("readelf -d queue")


def test_cmake_shared_and_static_from_a_moved_prefix(shell: Shell, prefix: Path) -> None:
    project = blocks("docs/c-interface.md", "cmake", "Link")[0]
    shell(f"cp -a {prefix} moved && cp {ROOT}/examples/c/queue.c .")
    for target, shared in (("slowmode::slowmode", True), ("slowmode::slowmode_static", False)):
        shell.write("CMakeLists.txt", project.replace("PRIVATE slowmode::slowmode", f"PRIVATE {target}"))
        shell("cmake -S . -B build -DCMAKE_PREFIX_PATH=$PWD/moved && cmake --build build")
        assert_prints(shell("build/queue"), QUEUE)
        assert ("/moved/lib/libslowmode.so" in shell("ldd build/queue")) == shared


def test_cmake_installs_what_make_installs_and_serves_as_a_subproject(shell: Shell, prefix: Path) -> None:
    # With the command, Cargo finds its earlier build up to date.
    shell.variables["CARGO_TARGET_DIR"] = str(ROOT / os.environ.get("CARGO_TARGET_DIR", "target"))
    shell(f"cmake -S {ROOT} -B build && cmake --build build && cmake --install build --prefix $PWD/prefix")
    assert files(shell.folder / "prefix") == {path for path in files(prefix) if path.suffix != ".debug"}
    exported = shell("nm -D --defined-only --just-symbols prefix/lib/libslowmode.so").split()
    assert sorted(exported) == (ROOT / "packaging/symbols.txt").read_text().split()
    for way in ("installed", "fetched"):
        shell(
            f"cmake -S {ROOT}/tests/install/consumer -B {way} -DWAY={way} -DCMAKE_PREFIX_PATH=$PWD/prefix -DSLOWMODE_COMMAND=ON"
        )
        shell(f"cmake --build {way}")
        assert_prints(shell(f"{way}/queue && {way}/queue_static"), 2 * QUEUE)


def test_pkg_config_from_a_moved_prefix(shell: Shell, prefix: Path) -> None:
    shell(f"cp -a {prefix} 'moved here' && cp {ROOT}/examples/c/queue.c .")
    shell.variables["PKG_CONFIG_PATH"] = f"{shell.folder}/moved here/lib/pkgconfig"
    flags = shell("pkg-config --cflags --libs slowmode").strip()
    assert str(prefix) not in flags
    assert_prints(shell(f"cc queue.c {flags} && LD_LIBRARY_PATH='moved here/lib' ./a.out"), QUEUE)


def test_cmake_version_ranges(shell: Shell, prefix: Path) -> None:
    answers = {"0.1...<1": 1, "0...2": 1, "0.0.1...0.1": 1, "0.0.1...<0.1": 0, "0.0.1...0.0.9": 0, "0.9...2": 0, "1": 0}
    for wanted, is_found in answers.items():
        lines = ["cmake_minimum_required(VERSION 3.19)", "project(p NONE)", f"find_package(slowmode {wanted} QUIET)"]
        shell.write("CMakeLists.txt", "\n".join([*lines, 'message(STATUS "found ${slowmode_FOUND}")']))
        assert f"found {is_found}" in shell(f"cmake --fresh -S . -B build -DCMAKE_PREFIX_PATH={prefix}"), wanted


def test_the_readme_in_c(user: Shell) -> None:
    user.write("main.c", readme("c"))
    assert_prints(user("cc -Wall -Werror main.c $(pkg-config --cflags --libs slowmode) && ./a.out"), TWO_STATES)


def test_cpp_with_eigen(user: Shell, prefix: Path) -> None:
    user(f"cmake -S {ROOT}/examples/cpp -B build -DCMAKE_PREFIX_PATH={prefix} && cmake --build build")
    turn = cmath.exp(2j * math.pi / 1000)
    rate = 1 - 0.4 * turn - 0.6 / turn
    assert_prints(user("build/eigen_ring"), [1e-3, rate.real, rate.imag, rate.real, -rate.imag])


def test_the_docs_in_cpp(user: Shell) -> None:
    user.write("main.cpp", blocks("docs/bindings.md", "cpp", "C++")[0])
    assert_prints(user(blocks("docs/bindings.md", "sh", "C++")[0]), TWO_STATES)


def test_fortran(user: Shell) -> None:
    assert_prints(follow(user, "fortran/queue.f90", "docs/bindings.md", "Fortran"), QUEUE)
    sources = f"$(pkg-config --variable=fortran_source slowmode) {ROOT}/bindings/fortran/test.f90"
    flags = "-std=f2018 -Wall -Werror -fcheck=all -ffpe-trap=invalid,zero,overflow"
    user(f"gfortran {flags} {sources} $(pkg-config --libs slowmode) && ./a.out")


def test_petsc(user: Shell) -> None:
    output = follow(allow_mpi(user), "hpc/petsc_pcshell.c", "docs/bindings.md", "PETSc and MPI")
    assert_prints(output, [queue_rate(1, 200, 1)])


def test_a_sweep_on_two_ranks(user: Shell) -> None:
    output = follow(allow_mpi(user), "hpc/mpi_sweep.c", "docs/bindings.md", "PETSc and MPI", 1)
    assert_prints(output, [x for load in (0.85, 0.9, 0.95, 1) for x in (load, queue_rate(load, 100, 1))])


def test_the_fortran_module_has_the_numbers_of_the_header() -> None:
    in_c = re.findall(r"#define (SLOWMODE_\w+) (-?\d+)", (ROOT / "include/slowmode.h").read_text())
    assert in_c and in_c == re.findall(
        r":: (SLOWMODE_\w+) = (-?\d+)", (ROOT / "bindings/fortran/slowmode_declarations.inc").read_text()
    )
