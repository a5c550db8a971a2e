"""Holds distributed answers against elimination on one node:  mpirun python -m mpi4py agreement.py [COUNT [FIRST_SEED]]

The seeded chains are those of tests/property: reversible, drifting, metastable, stiff, reducible and shuffled ones. They are
cut at random, so that some ranks get little or nothing. Fails if an answer is called converged and is wrong, if the ranks
disagree on a status, or if more than a tenth of the answers do not converge.
"""

import collections
import logging
import sys

import draw
import large
import models
import numpy as np
import scipy.sparse as sp
import slowmode
from mpi4py import MPI
from run import RATE_BOUND, VECTOR_BOUND

from kinetics import ball

WORLD = MPI.COMM_WORLD


def chain(seed, rng):
    """Its jumps, and the size of its coarsest level. That is small, so that few chains are solved on one rank."""
    if seed % 3 == 0:
        return sp.csr_array(draw.chain(seed // 3)[1]), 2
    jumps = models.draw(seed // 3)[1] if seed % 3 == 1 else large.KINDS[seed // 3 % len(large.KINDS)](rng)
    order = rng.permutation(jumps.shape[0]) if rng.random() < 0.3 else np.arange(jumps.shape[0])
    return sp.csr_array(jumps)[order][:, order], int(rng.choice([4, 10, 150] if jumps.shape[0] > 1200 else [4, 10]))


def own_states(rng, n):
    rng = np.random.default_rng(rng.integers(2**32))
    shares = rng.random(WORLD.size) ** rng.choice([0, 1, 4]) * (rng.random(WORLD.size) > rng.choice([0, 0.3])) + 1e-9
    cuts = np.round(n * np.r_[0, np.cumsum(shares)] / shares.sum()).astype(int)
    return slice(*cuts[WORLD.rank : WORLD.rank + 2])


def outcome(ask):
    """The answer, or the kind of failure and its message."""
    try:
        return ask(), None, ""
    except slowmode.SlowmodeError as error:
        return None, type(error), str(error)


def entry_error(found, truth):
    """Relative. Zeros and infinities must be exact."""
    differs = found != truth
    return np.max(abs(found[differs] - truth[differs]) / (abs(truth[differs]) + 1e-290), initial=0) / RATE_BOUND


def mode_error(found, truth):
    (rates, vectors, _), (exact, exact_vectors, log_pi) = found, truth
    if len(rates) > len(exact):
        return 0
    error = max(abs(exact - rate).min() / abs(rate) + abs(abs(rate / exact[at]) - 1) for at, rate in enumerate(rates))
    for at, rate in enumerate(rates):
        if np.sum(abs(exact / rate - 1) < 1e-4) == 1 and at + 1 < len(exact) and log_pi.min() > -1200:
            x, y = vectors[:, at], exact_vectors[:, abs(exact - rate).argmin()]
            error = max(error, np.linalg.norm(x - np.vdot(y, x) * y) * RATE_BOUND / VECTOR_BOUND)
    return error / RATE_BOUND


def questions(rng, jumps):
    """Each takes a chain, its own states, a way to join their parts, and options. It comes with the measure of its error."""
    n = jumps.shape[0]
    a, b = ball(rng, jumps), ball(rng, jumps)
    if (ends := np.flatnonzero(np.diff(jumps.indptr) == 0)).size and rng.random() < 0.7:
        a[ends[0]] = b[ends[-1]] = True
    b &= ~a
    reward, k = rng.random(n) * (rng.random(n) < rng.choice([0.02, 1])), min(int(rng.choice([1, 1, 2, 5])), n - 1)
    form = rng.choice(["density", "observable"])
    discount = np.median(jumps.data) * 10 ** rng.uniform(-6, 1)

    def on_hierarchy(ask):
        return lambda chain, own, join, options: join(ask(slowmode.Hierarchy(chain, **options), own))

    def modes(chain, own, join, options):
        hierarchy = slowmode.Hierarchy(chain, vectors=form, **options)
        found = hierarchy.slow_modes(min(k + 2, n - 1) if options["method"] == "elimination" else k)
        vectors, log_pi = join(found.densities if form == "density" else found.observables), hierarchy.log_stationary()
        log_pi = join(log_pi)
        return found.rates, vectors * np.exp(log_pi / (-2 if form == "density" else 2))[:, None], log_pi

    def log_error(found, truth):
        return np.max(abs(found - truth)[found != truth], initial=0) / RATE_BOUND

    def rewards(chain, own, join, options):
        return join(slowmode.reach_rewards(chain, (a | b)[own], reward[own], **options))

    def signed_rewards(chain, own, join, options):
        """With the answer for twice the absolute values added, so that each entry is accurate relative to itself."""
        signed = np.where(np.arange(n) % 3, reward, -reward)
        return sum(join(slowmode.reach_rewards(chain, (a | b)[own], r[own], **options)) for r in (signed, 2 * reward))

    def discounted(chain, own, join, options):
        """A signed vector, with the answer for twice its absolute values added, as for the signed rewards."""
        vectors = np.where(np.arange(n) % 3, reward, -reward), 2 * reward
        return sum(join(slowmode.discounted(chain, discount, v[own], form=form, **options)) for v in vectors)

    def fates(chain, own, join, options):
        return join(slowmode.reach_probabilities(chain, [a[own], b[own]], **options))

    yield "pi", on_hierarchy(lambda hierarchy, _: hierarchy.log_stationary()), log_error
    yield "modes", modes, mode_error
    yield "passage times", on_hierarchy(lambda hierarchy, own: hierarchy.passage_times(a[own])), entry_error
    yield "committors", on_hierarchy(lambda hierarchy, own: hierarchy.committor(a[own], b[own])), entry_error
    backward = on_hierarchy(lambda hierarchy, own: hierarchy.committor(a[own], b[own], backward=True))
    yield "backward committors", backward, entry_error
    yield "rewards", rewards, entry_error
    yield "signed rewards", signed_rewards, entry_error
    yield "discounted sums", discounted, entry_error
    yield "fates", fates, entry_error


def judge(seed):
    """For each question its name, its outcome and why."""
    rng = np.random.default_rng(seed)
    jumps, coarsest = chain(seed, rng)
    own, direction = own_states(rng, jumps.shape[0]), rng.choice(["outgoing", "incoming"])
    rows = (jumps if direction == "outgoing" else sp.csr_array(jumps.T))[own]
    spread, whole = slowmode.chain_from_rows(WORLD, rows, "rates", direction), slowmode.Chain(jumps, "rates")
    options = {"method": "multilevel" if WORLD.size == 1 else "auto", "coarsest_states": coarsest, "threads": 1}

    def join(part):
        return np.concatenate(WORLD.allgather(part))

    for name, ask, measure in questions(rng, jumps):
        found, failure, message = outcome(lambda ask=ask: ask(spread, own, join, options))
        if len(set(WORLD.allgather((failure, message)))) > 1:
            yield name, "wrong", "the ranks have different statuses"
        elif WORLD.rank > 0:
            continue
        elif failure in (slowmode.NotConvergedError, slowmode.UnsupportedError):
            yield name, "not converged", message
        else:
            exact = {"method": "elimination", "threads": 1}
            truth, expected, _ = outcome(lambda ask=ask, exact=exact: ask(whole, slice(None), np.asarray, exact))
            if expected is slowmode.NotConvergedError:
                yield name, "no reference", ""
            elif failure or expected:
                yield name, "right" if failure is expected else "wrong", f"{failure} for {expected}: {message}"
            else:
                error = measure(found, truth)
                yield name, "right" if error < 1 else "wrong", f"off by {10 * error:.2g} tolerances"


def check_deep_traps():
    """Two genes that repress each other switch so rarely that only committors between the wells show the rate."""
    side = 150
    x, y = np.divmod(np.arange(side * side), side)
    made = [side * (0.004 + 0.7 / (1 + (other / (0.1 * side)) ** 4)) for other in (y, x)]
    rates = [(made[0] * (x < side - 1))[:-side], (made[1] * (y < side - 1))[:-1], x[side:], y[1:]]
    jumps = sp.csr_array(sp.diags_array(rates, offsets=(side, 1, -side, -1), dtype=float))
    own = own_states(np.random.default_rng(1), side * side)
    found = slowmode.slow_modes(slowmode.chain_from_rows(WORLD, jumps[own], "rates"), 1, method="multilevel", threads=1)
    exact = slowmode.slow_modes(jumps, 1, kind="rates", method="elimination", threads=1)
    assert exact.rates[0] < 1e-20 and abs(found.rates[0] / exact.rates[0] - 1) < RATE_BOUND
    sign = np.sign(WORLD.allreduce(found.densities[:, 0] @ exact.densities[own, 0]))
    assert abs(found.densities - sign * exact.densities[own]).max(initial=0) < VECTOR_BOUND * abs(exact.densities).max()


def main(count=60, first=0):
    check_deep_traps()
    counts = collections.defaultdict(collections.Counter)
    for seed in range(first, first + count):
        for name, result, why in judge(seed):
            counts[name][result] += 1
            if result == "wrong" or (result == "not converged" and name != "modes"):
                print(f"seed {seed}, {name}: {result}: {why}", flush=True)
    if WORLD.rank > 0:
        return False
    for name, results in counts.items():
        print(f"{name:20}", ", ".join(f"{number} {result}" for result, number in results.items()))
    total = sum(counts.values(), collections.Counter())
    return total["wrong"] > 0 or 10 * total["not converged"] > total.total()


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    np.seterr(all="ignore")
    sys.exit(main(*map(int, sys.argv[1:])))
