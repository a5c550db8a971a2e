"""A further right-hand side by Gauss-Seidel sweeps, which has no probe vector, against elimination on metastable chains.

Usage: further.py [COUNT [FIRST_SEED]]. It fails if an answer that is called converged misses its tolerance.
"""

import collections
import sys

import numpy as np
import scipy.sparse as sp
import slowmode

TOLERANCES = (1e-2, 1e-4, 1e-6, 1e-8)
LEAST_CONVERGED = 0.3


def wells(rng):
    """A ring of wells that mix fast, the number of states in each, and about the rate of leaving one."""
    count, size = rng.integers(2, 5), rng.integers(60, 200)
    n = count * size
    i = np.repeat(np.arange(n), 5)
    j = i // size * size + rng.integers(size, size=len(i))
    j[::5] = i[::5] // size * size + (i[::5] + 1) % size
    slow, gates = 10 ** rng.uniform(-6, -1), np.arange(count) * size
    rates = np.r_[rng.random(len(i)) + 0.1, np.full(count, slow * size)]
    q = sp.csr_matrix((rates, (np.r_[i, gates], np.r_[j, (gates + size) % n])), shape=(n, n))
    return slowmode.Chain(q, kind="rates"), np.arange(n), size, slow


def main(count=400, first=0):
    outcomes = collections.Counter()
    for seed in range(first, first + count):
        rng = np.random.default_rng(seed)
        chain, states, size, slow = wells(rng)
        discount = slow * 10 ** rng.uniform(-2, 1)
        # Both signs make two right-hand sides.
        signs = [2.0 * is_positive - 1 for is_positive in (states < size, states == 0, states < states[-1])]
        b = rng.choice([rng.normal(size=len(states)), *signs])
        form = rng.choice(["density", "observable"])
        truth, sizes = (slowmode.discounted(chain, discount, v, form=form, method="elimination") for v in (b, abs(b)))
        for tolerance in TOLERANCES:
            try:
                found = slowmode.discounted(chain, discount, b, form=form, method="gauss-seidel", tolerance=tolerance)
            except slowmode.NotConvergedError:
                outcomes["not converged"] += 1
                continue
            miss = np.max(abs(found - truth) / sizes) / tolerance
            outcomes["right" if miss <= 1 else "wrong"] += 1
            if not miss <= 1:
                print(f"seed {seed}: off by {miss:.1f} times the tolerance {tolerance}")
    print(dict(outcomes))
    return outcomes["wrong"] > 0 or outcomes["right"] < LEAST_CONVERGED * outcomes.total()


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
