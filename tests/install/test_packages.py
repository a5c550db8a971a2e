"""The Rust, Python and Julia packages, installed by each route that the docs name."""

import json
import os
import re
import sys
from pathlib import Path

import pytest
from support import ROOT, TWO_STATES, Shell, assert_prints, blocks, readme


def assert_command_works(shell: Shell, command: Path) -> None:
    shell.write("p.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 4\n1 1 .9\n1 2 .1\n2 1 .3\n2 2 .7\n")
    assert json.loads(shell(f"{command} p.mtx -k 1 --json"))["rates"] == [pytest.approx([0.4, 0])]


def test_cargo_install_from_a_git_url(builder: Shell, shell: Shell, repository: Path) -> None:
    builder(
        f"cargo install --config .cargo/config.toml --locked --git file://{repository} --root {shell.folder} slowmode"
    )
    assert_command_works(shell, shell.folder / "bin/slowmode")


def test_cargo_package(builder: Shell, shell: Shell, repository: Path) -> None:
    # Cargo's own verification would compile the dependencies again; installing the package stands in for it.
    builder(f"cargo package --locked --no-verify --manifest-path {repository}/Cargo.toml")
    builder("mkdir crate && tar xf target/package/slowmode-*.crate -C crate --strip-components=1")
    builder(f"cargo install --locked --path crate --root {shell.folder}")
    assert_command_works(shell, shell.folder / "bin/slowmode")
    assert (builder.folder / "crate/include/slowmode.h").exists()


def test_a_release_has_one_version_and_checksums(shell: Shell, repository: Path) -> None:
    shell(f"git clone -q {repository} clone && PYTHON={sys.executable} clone/packaging/release dist source sdist")
    shell("cd dist && sha256sum --check SHA256SUMS && tar tf slowmode-*-source.tar.gz --wildcards '*/CMakeLists.txt'")
    checksum = shell("sha256sum dist/slowmode-*-source.tar.gz").split()[0]
    assert all(checksum in (shell.folder / "dist" / name).read_text() for name in ("package.py", "build_tarballs.jl"))
    shell("sed -i '/^version/s/\"$/1\"/' clone/bindings/julia/Project.toml")
    assert "Project.toml has the version" in shell("! clone/packaging/release dist source 2>&1")


def install_in_clean_environment(installer: Shell, shell: Shell, requirement: str) -> None:
    shell(f"{sys.executable} -m venv env")
    installer(f"{shell.folder}/env/bin/pip install --no-compile {requirement}")
    shell.write("job.py", readme("python"))
    assert_prints(shell("env/bin/python job.py"), TWO_STATES)


def follow_the_tutorial(shell: Shell, name: str) -> None:
    """Runs the page as it says, and finds the output and the pictures that it shows."""
    page = (ROOT / f"docs/{name}.md").read_text()
    shell.write(f"{name}.md", page)
    printed = shell(". env/bin/activate\n" + blocks(f"docs/{name}.md", "sh", "Running this page")[0])
    assert printed == "".join(re.findall(r"^```text\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    drawn = {path.name for path in shell.folder.glob(f"{name}_*.png")}
    assert drawn and drawn == set(re.findall(r"!\[.*\]\((.*)\)", page))


def test_python_from_a_wheel(shell: Shell, prefix: Path) -> None:
    Shell(ROOT)(f"{sys.executable} -m pip wheel --no-deps ./bindings/python -w {shell.folder}/dist")
    audit = " ".join(shell(f"{sys.executable} -m auditwheel show dist/*.whl").split())
    assert 'consistent with the following platform tag: "manylinux_2_17_' in audit, audit
    install_in_clean_environment(shell, shell, "dist/slowmode-*-py3-none-manylinux_2_17_*.whl")
    shell("test -e env/lib/python*/site-packages/slowmode/py.typed")
    assert "slowmode[jax]" in shell("! env/bin/python -c 'import slowmode.jax' 2>&1")
    extra = f'-c {ROOT}/.ci/requirements.txt "$(echo dist/*.whl)[jax]"'
    shell(f"env/bin/pip install --no-compile {extra} pytest matplotlib networkx pandas")
    print(shell(f"env/bin/pytest -q -p no:cacheprovider -W error {ROOT}/bindings/python/tests"))
    shell.write("docs.py", "\n".join(blocks("docs/bindings.md", "python", "Python")))
    shell("env/bin/python docs.py")
    shell(f"env/bin/python {ROOT}/examples/python/four_wells.py picture.png")
    assert (shell.folder / "picture.png").read_bytes().startswith(b"\x89PNG")
    follow_the_tutorial(shell, "tutorial")
    follow_the_tutorial(shell, "fates")
    follow_the_tutorial(shell, "switch")
    follow_the_tutorial(shell, "fitting")


def test_python_from_an_sdist(builder: Shell, shell: Shell, repository: Path) -> None:
    shell(f"{sys.executable} -m build --sdist {repository}/bindings/python -o dist")
    install_in_clean_environment(builder, shell, f"--no-cache-dir {shell.folder}/dist/slowmode-*.tar.gz")


def test_python_from_a_git_url(builder: Shell, shell: Shell, repository: Path) -> None:
    install_in_clean_environment(builder, shell, f"'git+file://{repository}#subdirectory=bindings/python'")


@pytest.fixture(params=["oldest", "latest"])
def julia(request: pytest.FixtureRequest, shell: Shell) -> str:
    return shell(f"{ROOT}/.ci/get-julia").strip() if request.param == "oldest" else os.environ["LATEST_JULIA"]


def give_a_depot(user: Shell) -> None:
    # Pkg fetches the General registry unless it has some registry, and SlowMode needs none.
    user("mkdir -p depot/registries/Empty")
    empty = 'name = "Empty"\nuuid = "00000000-0000-4000-8000-000000000001"\nrepo = "."\n[packages]\n'
    user.write("depot/registries/Empty/Registry.toml", empty)
    user.variables |= {"JULIA_DEPOT_PATH": f"{user.folder}/depot:", "JULIA_PKG_SERVER": ""}


def write_julia_installer(user: Shell, repository: Path) -> None:
    user.write("install.jl", blocks("docs/install.md", "julia", "Julia")[0].replace("URL", f"file://{repository}"))


def test_julia_builds_the_library(julia: str, builder: Shell, shell: Shell, repository: Path) -> None:
    give_a_depot(shell)
    write_julia_installer(shell, repository)
    shell.write("job.jl", readme("julia"))
    without_rust = f"HOME={shell.folder} PATH=/usr/bin:/bin {julia}"
    assert "Rust is not installed" in shell(f"{without_rust} install.jl && ! {without_rust} job.jl 2>&1")
    for_cargo = " ".join(f"{name}={builder.variables[name]}" for name in ("CARGO_TARGET_DIR", "TMPDIR"))
    shell(f"""{for_cargo} {julia} -e 'using Pkg; Pkg.build("SlowMode")'""")
    assert_prints(shell(f"{julia} job.jl"), TWO_STATES)


def test_julia(julia: str, user: Shell, prefix: Path, repository: Path) -> None:
    give_a_depot(user)
    write_julia_installer(user, repository)
    examples = blocks("docs/bindings.md", "julia", "Julia")
    user.write("docs.jl", "\n".join(examples))
    user.write("job.jl", readme("julia"))
    user(f"{julia} install.jl && {julia} docs.jl")
    assert not list(user.folder.glob("depot/packages/**/libslowmode.so")), (
        "the installed library should have been found"
    )
    assert_prints(user(f"{julia} job.jl"), TWO_STATES)

    del user.variables["LD_LIBRARY_PATH"]
    user.variables["SLOWMODE_LIB"] = f"{prefix}/lib/libslowmode.so"
    print(user(f"""{julia} -e 'using Pkg; Pkg.test("SlowMode")'"""))


# Calls that a language has no use for, since it has its own way to the same end.
HIGH_LEVEL = r"status_name|chain_from_triplets_.*|file_read|passage_times|committor|reactive_flux"
# These files name every call. It is the written layer above each that can fall behind.
GENERATED_LAYERS = {"calls.jl", "_argtypes.py"}
BINDINGS = [
    ("bindings/fortran/slowmode*", r""),
    ("include/*.hpp", r"status_name|version|gallery_.*|file_read"),
    ("bindings/julia/src/*.jl", HIGH_LEVEL + r"|.*_(free|report|history)|hierarchy_states|stationary_gradient"),
    ("bindings/python/src/slowmode/*.py", HIGH_LEVEL + r"|.*_(free|report|history)|chain_from_compressed_.*"),
]


@pytest.mark.parametrize(("sources", "unnamed"), BINDINGS)
def test_each_binding_keeps_up_with_the_c_interface(sources: str, unnamed: str) -> None:
    """`unnamed` also matches the calls whose names a binding puts together."""
    paths = [path for path in ROOT.glob(sources) if path.name not in GENERATED_LAYERS]
    words = {word.removeprefix("slowmode_") for path in paths for word in re.findall(r"\w+", path.read_text())}
    calls = {name.removeprefix("slowmode_") for name in (ROOT / "packaging/symbols.txt").read_text().split()}
    assert not [name for name in calls - words if not re.fullmatch(unnamed + "|private_.*", name)]
