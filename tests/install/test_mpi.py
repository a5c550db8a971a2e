"""One chain on several ranks, from the installed libraries: the tests in tests/mpi, and the code in docs/mpi.md."""

import math
import os
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, Shell, allow_mpi, assert_prints, blocks, queue_rate

LONG_QUEUE = [4 * math.sin(math.pi / 200_000) ** 2]
C_FLAGS = "-std=c99 -Wall -Wextra -Werror -O1 $(pkg-config --cflags --libs slowmode-mpi) -lm -lpthread"


@pytest.fixture(scope="module")
def mpi_prefix(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("mpi_prefix")
    Shell(ROOT)(f"make install MPI=1 PREFIX={folder}")
    return folder


@pytest.fixture
def ranks(tmp_path: Path, mpi_prefix: Path) -> Shell:
    libraries, python = f"{mpi_prefix}/lib", f"{ROOT}/bindings/python/src:{ROOT}/tests/property"
    variables = {"SLOWMODE_LIB": f"{libraries}/libslowmode.so", "PYTHONPATH": python, "OPENBLAS_NUM_THREADS": "1"}
    return allow_mpi(Shell(tmp_path, PKG_CONFIG_PATH=f"{libraries}/pkgconfig", LD_LIBRARY_PATH=libraries, **variables))


def mpirun(count: int) -> str:
    return f"mpirun --oversubscribe --timeout 600 -n {count}"


@pytest.mark.parametrize("count", [1, 2, 3, 7])
@pytest.mark.parametrize("program", ["closed_forms", "faults", "communicators"])
def test_in_c(ranks: Shell, program: str, count: int) -> None:
    assert ranks(f"mpicc {ROOT}/tests/mpi/{program}.c {C_FLAGS} && {mpirun(count)} ./a.out") == ""


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_agreement_with_one_node(ranks: Shell, count: int) -> None:
    seeds = 6 if count in (1, 7) else 12
    print(ranks(f"{mpirun(count)} {sys.executable} -m mpi4py {ROOT}/tests/mpi/agreement.py {seeds} {24 * count}"))


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_calls_that_gather_the_chain(ranks: Shell, count: int) -> None:
    ranks(f"{mpirun(count)} {sys.executable} -m mpi4py {ROOT}/tests/mpi/gathered.py")


def test_no_threads_start_where_mpi_allows_none(ranks: Shell) -> None:
    assert ranks(f"mpicc {ROOT}/tests/mpi/closed_forms.c {C_FLAGS} && {mpirun(2)} ./a.out single") == ""


def test_in_python(ranks: Shell) -> None:
    ranks.write("job.py", blocks("docs/mpi.md", "python", "Python")[0])
    assert_prints(ranks(f"{mpirun(2)} {sys.executable} -m mpi4py job.py"), LONG_QUEUE)
    ranks(f"{mpirun(3)} {sys.executable} -m mpi4py {ROOT}/tests/mpi/binding.py")


def test_in_julia(ranks: Shell) -> None:
    julia = ranks(f"{ROOT}/.ci/get-julia").strip()
    ranks(f"cp -r {ROOT}/bindings/julia SlowMode && rm SlowMode/Project.toml")
    ranks.variables |= {"JULIA_DEPOT_PATH": f"{ranks.folder}/depot", "JULIA_LOAD_PATH": f"{ranks.folder}:@stdlib"}
    ranks(f"{julia} -e 'using SlowMode' && {mpirun(2)} {julia} SlowMode/test/mpi.jl")


@pytest.mark.parametrize(("source", "block"), [("mpi_queue.cpp", 0), ("mpi_queue.f90", 1)])
def test_in_cpp_and_fortran(ranks: Shell, source: str, block: int) -> None:
    shutil.copy(ROOT / "examples/hpc" / source, ranks.folder)
    assert_prints(ranks(blocks("docs/mpi.md", "sh", "C++, Fortran and PETSc")[block]).lower(), LONG_QUEUE)


def test_a_matrix_of_petsc(ranks: Shell) -> None:
    shutil.copy(ROOT / "examples/hpc/petsc_mpiaij.c", ranks.folder)
    empty = math.prod((1 - load) / (1 - load**200) for load in (0.99, 0.95))
    assert_prints(ranks(blocks("docs/mpi.md", "sh", "C++, Fortran and PETSc")[2]), [empty, queue_rate(0.99, 200, 1)])


def test_cmake_from_a_moved_prefix(shell: Shell, mpi_prefix: Path) -> None:
    shell(f"cp -a {mpi_prefix} moved && cp {ROOT}/examples/hpc/mpi_queue.cpp .")
    shell.write("CMakeLists.txt", blocks("docs/mpi.md", "cmake", "Install")[0])
    shell("cmake -S . -B build -DCMAKE_PREFIX_PATH=$PWD/moved && cmake --build build")
    assert_prints(allow_mpi(shell)(f"{mpirun(2)} build/mpi_queue"), LONG_QUEUE)


def test_cmake_builds_the_library_for_mpi(shell: Shell) -> None:
    shell.variables["CARGO_TARGET_DIR"] = str(ROOT / os.environ.get("CARGO_TARGET_DIR", "target"))
    shell(f"cmake -S {ROOT} -B own -DSLOWMODE_MPI=ON && cmake --build own && cmake --install own --prefix $PWD/prefix")
    shutil.copy(ROOT / "examples/hpc/mpi_queue.cpp", shell.folder)
    shell.write("CMakeLists.txt", blocks("docs/mpi.md", "cmake", "Install")[0])
    shell("cmake -S . -B build -DCMAKE_PREFIX_PATH=$PWD/prefix && cmake --build build")
    assert_prints(allow_mpi(shell)(f"{mpirun(2)} build/mpi_queue"), LONG_QUEUE)


def test_only_the_option_installs_or_links_mpi(shell: Shell, prefix: Path, mpi_prefix: Path) -> None:
    assert not list(prefix.rglob("*mpi*"))
    assert "mpi" not in shell(f"cd {mpi_prefix}/lib && readelf -d libslowmode.so")
    called = shell(f"nm -D --undefined-only --just-symbols {mpi_prefix}/lib/libslowmode_mpi.so").split()
    assert "MPI_Isend" in called and not {"MPI_Init", "MPI_Init_thread", "MPI_Finalize", "MPI_Abort"} & set(called)
    shell(f"cp -a {mpi_prefix} copy && make -C {ROOT} uninstall PREFIX=$PWD/copy")
    assert shell("find copy ! -type d") == ""
