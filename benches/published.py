"""Checks the values that QComp publishes for its absorbing models:  published.py FOLDER"""

from __future__ import annotations

import sys
from pathlib import Path

import models
import slowmode

# From the initial state: the time until absorption, or else the probability of the target. Each with half its last digit.
PUBLISHED = {
    "mapk_reaction": (40.676503, 5e-7),
    "nand": (0.2864873082856, 5e-14),
    "crowds": (0.092161252, 5e-10),
    "haddad": (0.7, 0.0),
}


def main(folder: str) -> int:
    failed = 0
    for name, (value, rounding) in PUBLISHED.items():
        chain, target = models.stored(Path(folder, f"{name}.npz.xz"))
        jumps = chain.jumps()
        if target < 0:
            found = slowmode.reach_rewards(jumps, models.is_closed(jumps), kind="rates")[0]
        else:
            found = slowmode.reach_probabilities(jumps, [target], kind="rates")[0, 0]
        is_right = abs(found - value) <= 1e-8 * value + rounding
        failed += not is_right
        print(f"{'ok   ' if is_right else 'WRONG'}  {name}: {found:.13g}, published {value}")
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
