"""Checks the values that QComp publishes:  published.py FOLDER, where FOLDER holds models/ and timed/."""

from __future__ import annotations

import sys
from pathlib import Path

import models
import slowmode
import time_questions

# Each value is that of the initial state, and comes with half its last digit.
# These are the time until absorption, or else the probability of the target.
ABSORBING = {
    "mapk_reaction": (40.676503, 5e-7),
    "nand": (0.2864873082856, 5e-14),
    "crowds": (0.092161252, 5e-10),
    "haddad": (0.7, 0.0),
}
# These are the mean of an observable at a given time, or its integral up to that time.
TIMED = {
    "cluster_below_min": (0.0042194438, 5e-11),
    "majority": (0.054299193, 5e-10),
    "mapk_reactions": (48.4910276, 5e-8),
}


def absorbing(name: str, folder: Path) -> float:
    chain, target = models.stored(folder / "models" / f"{name}.npz.xz")
    jumps = chain.jumps()
    if target < 0:
        return slowmode.reach_rewards(jumps, models.is_closed(jumps), kind="rates")[0]
    return slowmode.reach_probabilities(jumps, [target], kind="rates")[0, 0]


def timed(name: str, folder: Path) -> float:
    return time_questions.STORED[name](folder).answer()[0, 0]


def main(folder: Path) -> int:
    failed = 0
    for solve, published in ((absorbing, ABSORBING), (timed, TIMED)):
        for name, (value, rounding) in published.items():
            found = solve(name, folder)
            is_right = abs(found - value) <= 1e-8 * value + rounding
            failed += not is_right
            print(f"{'ok   ' if is_right else 'WRONG'}  {name}: {found:.13g}, published {value}")
    return failed


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
