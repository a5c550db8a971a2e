"""A shell in a folder, code from the docs, and the closed forms of the examples."""

import math
import os
import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

# What the README's snippets print: pi and the slow rate of P = [0.9 0.1; 0.3 0.7].
TWO_STATES = [0.75, 0.25, 0.4]


def queue_rate(load: float, states: int, mode: int) -> float:
    return 1 + load - 2 * math.sqrt(load) * math.cos(mode * math.pi / states)


# What the C and Fortran examples print.
QUEUE = [0.1 / (1 - 0.9**50), *(queue_rate(0.9, 50, mode) for mode in (1, 2, 3))]


class Shell:
    def __init__(self, folder: Path, **variables: str) -> None:
        hidden = ("SLOWMODE_LIB", "LD_LIBRARY_PATH", "PKG_CONFIG_PATH", "PYTHONPATH")
        self.folder = folder
        self.variables = {name: value for name, value in os.environ.items() if name not in hidden} | variables

    def __call__(self, command: str) -> str:
        """Runs a command that must succeed, and returns what it printed."""
        arguments = ["bash", "-eo", "pipefail", "-c", command]
        done = subprocess.run(
            arguments, cwd=self.folder, env=self.variables, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
        return done.stdout

    def write(self, name: str, text: str) -> None:
        (self.folder / name).write_text(text)


def blocks(page: str, language: str, heading: str) -> list[str]:
    """The code blocks of one language under a second-level heading."""
    section = (ROOT / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    found = re.findall(rf"^```{language}\n(.*?)^```", section, re.MULTILINE | re.DOTALL)
    assert found, f"{page} has no {language} under {heading}"
    return found


def readme(language: str) -> str:
    return blocks("README.md", language, "From C, Julia and Python")[0]


def assert_prints(output: str, truth: list[float]) -> None:
    """The numbers with a decimal point in `output` are those of `truth`."""
    printed = [float(number) for number in re.findall(r"-?\d+\.\d+(?:e[-+]\d+)?", output)]
    assert printed == pytest.approx(truth, rel=2e-7), output


def allow_mpi(user: Shell) -> Shell:
    """Open MPI as root, on a machine that may have one core, through shared memory alone."""
    user.variables |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    user.variables |= {"OMPI_MCA_rmaps_base_oversubscribe": "1", "OMPI_MCA_btl": "self,vader"}
    user.variables |= {"OMPI_MCA_oob_tcp_if_include": "lo"}
    return user
