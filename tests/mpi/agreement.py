"""Holds distributed answers against elimination on one node:  mpirun python -m mpi4py agreement.py [COUNT [FIRST_SEED]]

The seeded chains are those of tests/property: reversible, drifting, metastable, stiff, reducible and shuffled ones. They are
cut at random, so that some ranks get little or nothing. Fails if an answer is called converged and is wrong, if the ranks
disagree on a status, or if more than a tenth of the answers do not converge.

Each question is asked with gathering forbidden, and by the planner or a forced engine. It is asked again with gathering allowed.
"""

import collections
import itertools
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
    yield from further_questions(rng, jumps, (a, b), reward, form)


def largest_error(bound):
    """Relative to the largest entry."""
    return lambda found, truth: abs(found - truth).max() / (abs(truth).max() + 1e-290) / bound


def further_questions(rng, jumps, sets, reward, form):
    """The questions that take more than one linear system, or none."""
    n, (a, b), fastest = jumps.shape[0], sets, jumps.sum(axis=1).max()
    signed, which = np.where(np.arange(n) % 3, reward, -reward), rng.choice(["slowest", "largest"])
    times = np.array([0, 0.1, 1]) * 10 ** rng.uniform(0, 3.5) / fastest
    restart, other = fastest * 10 ** rng.uniform(-4, 0), sp.csr_array(jumps * np.exp(rng.normal(0, 0.05, n)))
    start, in_time = (
        signed if rng.random() < 0.3 else a * 1.0,
        rng.choice(["auto", "auto", "shift-invert", "chebyshev"]),
    )
    steps = sp.csr_array(jumps / fastest / rng.choice([1.001, 2]))
    steps = sp.csr_array(steps + sp.diags_array(1 - steps.sum(axis=1)))

    def like(matrix, own, kind):
        return (
            slowmode.Chain(matrix, kind) if own == slice(None) else slowmode.chain_from_rows(WORLD, matrix[own], kind)
        )

    def poisson(chain, own, join, options):
        hierarchy = slowmode.Hierarchy(chain, **options)
        weights = np.sqrt(hierarchy.stationary()) if form == "observable" else 1
        return join(weights * hierarchy.poisson(signed[own], form=form))

    def variance(chain, own, join, options):
        return np.array([slowmode.Hierarchy(chain, **options).asymptotic_variance(signed[own])])

    def elasticities(chain, own, join, options):
        hierarchy = slowmode.Hierarchy(chain, **options)
        gradient, scale = hierarchy.stationary_gradient(reward[own]), hierarchy.mean(reward[own])
        return np.append(join(gradient.by_transition.data * chain.jump_matrix().data), scale)

    def flux(chain, own, join, options):
        found = slowmode.Hierarchy(chain, **options).reactive_flux(a[own], b[own])
        return np.append(join(found.gross @ np.arange(1.0, n + 1)), [found.total, found.rate])

    def timed(options):
        return options if options["method"] == "elimination" else options | {"method": in_time}

    def vectors(ask):
        return lambda chain, own, join, options: join(ask(chain, start[own], times, form=form, **timed(options)).T)

    def means(chain, own, join, options):
        observables, counts = np.column_stack([reward + 1, np.ones(n)])[own], np.ceil(times * fastest)
        return slowmode.expectations(
            like(steps, own, "probabilities"), 1.0 * a[own], observables, counts, **timed(options)
        )

    def restarted(chain, own, join, options):
        chain = chain.with_restart(restart, None if form == "density" else 1.0 * a[own])
        return join(slowmode.Hierarchy(chain, **options).stationary())

    def updated(chain, own, join, options):
        return join(slowmode.Hierarchy(chain, **options).update(like(other, own, "rates")).stationary())

    def dominant(chain, own, join, options):
        chain = like(steps, own, "probabilities") if which == "largest" else chain
        rate = slowmode.slow_modes(chain, 1, which=which, **options).rates[0]
        return np.array([rate.real if which == "slowest" else 2 * rate.real - abs(rate) ** 2 + 1e-6 * abs(rate)])

    yield "Poisson equations", poisson, largest_error(VECTOR_BOUND * np.sqrt(n))
    yield "variances", variance, largest_error(VECTOR_BOUND)
    yield (
        "gradients",
        elasticities,
        lambda found, truth: abs(found - truth).sum() / (abs(truth).sum() + 1e-290) / VECTOR_BOUND,
    )
    yield "fluxes", flux, entry_error
    yield "vectors in time", vectors(slowmode.propagate), largest_error(RATE_BOUND)
    yield "integrals in time", vectors(slowmode.accumulate), largest_error(RATE_BOUND)
    yield "means in time", means, entry_error
    yield "restarts", restarted, entry_error
    yield "updates", updated, entry_error
    yield "dominant modes", dominant, entry_error


def judge(seed):
    """For each question its name, its outcome and why."""
    rng = np.random.default_rng(seed)
    jumps, coarsest = chain(seed, rng)
    own, direction = own_states(rng, jumps.shape[0]), rng.choice(["outgoing", "incoming"])
    rows = (jumps if direction == "outgoing" else sp.csr_array(jumps.T))[own]
    spread, whole = slowmode.chain_from_rows(WORLD, rows, "rates", direction), slowmode.Chain(jumps, "rates")
    method = "multilevel" if WORLD.size == 1 else rng.choice(["auto", "auto", "multilevel", "gauss-seidel"])
    forbidden = {"method": str(method), "coarsest_states": coarsest, "threads": 1, "gather_memory": 0}
    allowed = forbidden | {"method": "auto" if method == "auto" else "multilevel", "gather_memory": 1e9}

    def join(part):
        return np.concatenate(WORLD.allgather(part))

    for (name, ask, measure), options in itertools.product(questions(rng, jumps), (forbidden, allowed)):
        found, failure, message = outcome(lambda ask=ask, options=options: ask(spread, own, join, options))
        if len(set(WORLD.allgather((failure, message)))) > 1:
            yield name, "wrong", "the ranks have different statuses"
        elif WORLD.rank > 0:
            continue
        elif options is forbidden and WORLD.size > 1 and "method elimination" in message:
            yield name, "wrong", f"ranks cannot follow the advice: {message}"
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
    spread = slowmode.chain_from_rows(WORLD, jumps[own], "rates")
    found = slowmode.slow_modes(spread, 1, method="multilevel", threads=1, gather_memory=0)
    exact = slowmode.slow_modes(jumps, 1, kind="rates", method="elimination", threads=1)
    assert exact.rates[0] < 1e-20 and abs(found.rates[0] / exact.rates[0] - 1) < RATE_BOUND
    sign = np.sign(WORLD.allreduce(found.densities[:, 0] @ exact.densities[own, 0]))
    assert abs(found.densities - sign * exact.densities[own]).max(initial=0) < VECTOR_BOUND * abs(exact.densities).max()


def check_faint_wells():
    """Wells behind transitions of 1e-100 start far too heavy, and the cycles must not crawl down from there."""
    rng, failures = np.random.default_rng(3), 0
    drawn = (sp.csr_array(models.wells(rng, int(rng.integers(2000, 4000)))) for _ in itertools.count())
    for jumps in itertools.islice((jumps for jumps in drawn if jumps.data.min() < 1e-90), 30):
        own = slice(*(jumps.shape[0] * (WORLD.rank + end) // WORLD.size for end in (0, 1)))
        spread = slowmode.chain_from_rows(WORLD, jumps[own], "rates")
        found, failure, _ = outcome(
            lambda spread=spread: slowmode.stationary(spread, method="multilevel", gather_memory=0)
        )
        failures += failure is not None
        if found is not None:
            assert (
                entry_error(found, slowmode.stationary(jumps, kind="rates", method="elimination", threads=1)[own]) < 1
            )
    assert failures <= 4, failures


def main(count=60, first=0):
    check_deep_traps()
    check_faint_wells()
    counts = collections.defaultdict(collections.Counter)
    for seed in range(first, first + count):
        for name, result, why in judge(seed):
            counts[name][result] += 1
            if result == "wrong":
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
