"""Puts the compiled library into the wheel, and the Rust source into the sdist."""

import importlib.util
import json
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

LICENCES = ["LICENSE-MIT", "LICENSE-APACHE"]
# Cargo refuses a manifest whose declared members, benchmarks or examples are absent, so their sources go along.
RUST_SOURCES = [
    "Cargo.*",
    "build.rs",
    "bindings/mpi/**/*",
    "packaging/exports.map",
    "src/**/*",
    "benches/**/*.rs",
    "examples/**/*.rs",
    "tests/**/*.rs",
]
# The oldest that Rust supports.
GLIBC = "2.17"
# The platform of the wheel for each target of Cargo that is not Linux. The versions of macOS are the defaults of Rust.
PLATFORMS = {
    "aarch64-apple-darwin": "macosx_11_0_arm64",
    "x86_64-apple-darwin": "macosx_10_12_x86_64",
    "x86_64-pc-windows-gnu": "win_amd64",
    "x86_64-pc-windows-msvc": "win_amd64",
    "aarch64-pc-windows-msvc": "win_arm64",
}


def rust_target() -> str:
    """Python's own platform may differ from it. On macOS it is often `universal2`, which the library is not."""
    if shutil.which("cargo") is None:
        raise RuntimeError("building slowmode from source needs Rust: install it so that cargo is on PATH")
    about = subprocess.run(["cargo", "-vV"], check=True, stdout=subprocess.PIPE, text=True).stdout
    return os.environ.get("CARGO_BUILD_TARGET") or about.partition("host: ")[2].split()[0]


def platform_of(target: str) -> str:
    system = PLATFORMS.get(target) or sysconfig.get_platform()
    if "apple" in target and (oldest := os.environ.get("MACOSX_DEPLOYMENT_TARGET")):
        major, minor, *_ = map(int, f"{oldest}.0".split("."))
        # From macOS 11 on, a tag names only the major version. Apple's own processors need at least that version.
        major = max(major + (major > 10 and minor > 0), 11 if "arm64" in system else 10)
        return f"macosx_{major}_{minor if major == 10 else 0}_{system.split('_', 3)[3]}"
    return system


def build_library(crate: Path) -> Path:
    command = [
        os.environ.get("CARGO", "cargo"),
        "build",
        "--release",
        "--locked",
        "--lib",
        "--message-format=json-render-diagnostics",
    ]
    messages = subprocess.run(command, cwd=crate, check=True, stdout=subprocess.PIPE, text=True).stdout
    built = (Path(name) for line in messages.splitlines() for name in json.loads(line).get("filenames", []))
    return next(path for path in built if path.name in ("libslowmode.so", "libslowmode.dylib", "slowmode.dll"))


def link_for_old_glibc(crate: Path, archive: Path, library: Path) -> None:
    """Links the static library against zig's copy of an old glibc, and with zig's unwinder in place of libgcc's."""
    zig = [
        sys.executable,
        "-m",
        "ziglang",
        "cc",
        "-target",
        f"{platform.machine()}-linux-gnu.{GLIBC}",
        "-O2",
        "-shared",
    ]
    flags = f"-Wl,--version-script={crate}/packaging/exports.map,--gc-sections,-S,-z,defs"
    inputs = ["-Wl,--whole-archive", str(archive), "-Wl,--no-whole-archive", "-lunwind", "-lpthread", "-ldl", "-lm"]
    subprocess.run([*zig, "-o", str(library), flags, *inputs], check=True)


class CargoHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self.scratch = tempfile.TemporaryDirectory()
        root = Path(self.root).resolve()
        crate = root / "crate" if (root / "crate").is_dir() else root.parents[1]
        included = build_data["force_include"]
        if self.target_name == "sdist":
            files = (path for pattern in RUST_SOURCES + LICENCES for path in crate.glob(pattern) if path.is_file())
            included.update({str(path): f"crate/{path.relative_to(crate).as_posix()}" for path in files})
            return
        target = rust_target()
        built = build_library(crate)
        library = Path(self.scratch.name) / built.name
        if target == f"{platform.machine()}-unknown-linux-gnu" and importlib.util.find_spec("ziglang"):
            link_for_old_glibc(crate, built.with_suffix(".a"), library)
            system = f"manylinux_{GLIBC}_{platform.machine()}"
        else:
            shutil.copy(built, library)
            system = platform_of(target)
        # The linkers of Apple and Microsoft leave the debug information out.
        if ("linux" in target or "windows-gnu" in target) and (strip := shutil.which(os.environ.get("STRIP", "strip"))):
            subprocess.run([strip, "--strip-debug", library], check=True)
        included[str(library)] = f"slowmode/{library.name}"
        build_data["extra_metadata"].update({str(crate / name): name for name in LICENCES})
        # ctypes needs no particular Python, only the platform.
        build_data.update(pure_python=False, tag="py3-none-" + system.replace("-", "_").replace(".", "_"))

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.scratch.cleanup()
