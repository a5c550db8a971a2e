"""Textbook chains with random parameters, which can be built at any size.

Each model takes a random generator and a rough number of states. It returns a sparse matrix with a row for each from-state, and
whether that matrix holds rates rather than probabilities.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

Drawn = tuple[sp.csr_matrix, bool]
Model = Callable[[Generator, int], Drawn]
MODELS: dict[str, Model] = {}


def model(function: Model) -> Model:
    MODELS[function.__name__] = function
    return function


def spread(rng: Generator, low: float, high: float, size: int | None = None) -> Any:
    """Uniform in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def summed(n: int, jumps: Iterable[tuple[Any, Any, Any]]) -> sp.csr_matrix:
    """The matrix of (from, to, value) arrays, which broadcast."""
    parts = [[a.ravel() for a in np.broadcast_arrays(*jump)] for jump in jumps]
    i, j, value = map(np.concatenate, zip(*parts, strict=True))
    kept = value > 0
    return sp.csr_matrix((value[kept].astype(float), (i[kept], j[kept])), shape=(n, n))


def normalised(weights: Any) -> sp.csr_matrix:
    weights = sp.csr_matrix(weights)
    return sp.csr_matrix(sp.diags(1 / np.asarray(weights.sum(axis=1)).ravel()) @ weights)


def restricted(matrix: sp.csr_matrix, labels: np.ndarray, sizes: np.ndarray) -> sp.csr_matrix:
    kept = np.flatnonzero(labels == sizes.argmax())
    return matrix[kept][:, kept]


def closed_class(matrix: sp.csr_matrix) -> sp.csr_matrix:
    labels, (i, j) = connected_components(matrix, connection="strong")[1], matrix.nonzero()
    sizes = np.bincount(labels)
    sizes[labels[i[labels[i] != labels[j]]]] = 0
    return restricted(matrix, labels, sizes)


def estimated(counts: sp.csr_matrix) -> Drawn:
    """The probabilities on the largest strongly connected set."""
    labels = connected_components(counts, connection="strong")[1]
    return normalised(restricted(counts, labels, np.bincount(labels))), False


def lattice(shape: Sequence[int], steps: Sequence[tuple[Sequence[int], Any]], total: int | None = None) -> Drawn:
    """Counts in a box, and at most `total` in all. A step is a change and its rate, or a function of the counts."""
    x = np.indices(shape).reshape(len(shape), -1)
    x = x[:, x.sum(axis=0) <= (total or np.inf)]
    number, jumps = np.full(shape, -1), []
    number[tuple(x)] = np.arange(x.shape[1])
    for change, rate in steps:
        y = x + np.array(change)[:, None]
        inside = ((y >= 0) & (y < np.array(shape)[:, None])).all(axis=0) & (y.sum(axis=0) <= (total or np.inf))
        rates = np.broadcast_to(rate(*x.astype(float)) if callable(rate) else rate, inside.shape)
        jumps.append((np.flatnonzero(inside), number[tuple(y[:, inside])], rates[inside]))
    return summed(x.shape[1], jumps), True


def side(n: int, dimensions: int) -> int:
    return max(2, round(n ** (1 / dimensions)))


def bits(n: int) -> tuple[int, np.ndarray, np.ndarray]:
    """The number of sites, the states, and each site's bit in each state."""
    sites = round(np.log2(n))
    states = np.arange(2**sites)
    return sites, states, states >> np.arange(sites)[:, None] & 1


# Reaction networks


@model
def gene_expression(rng: Generator, n: int) -> Drawn:
    rna = max(4, side(n // 6, 2))
    protein, decay = n // rna, spread(rng, 0.02, 0.5)
    mean, share = rna * rng.uniform(0.15, 0.4), rng.uniform(0.2, 0.5)
    make = share * protein * decay / mean
    return lattice((rna, protein), [
        ((1, 0), mean), ((-1, 0), lambda m, p: m), ((0, 1), lambda m, p: make * m), ((0, -1), lambda m, p: decay * p),
    ])  # fmt: skip


@model
def toggle_switch(rng: Generator, n: int) -> Drawn:
    s, power = side(n, 2), rng.integers(2, 4)
    top, half = s * rng.uniform(0.4, 0.6, 2), s * rng.uniform(0.12, 0.3)
    return lattice((s, s), [
        ((1, 0), lambda a, b: top[0] / (1 + (b / half) ** power)), ((-1, 0), lambda a, b: a),
        ((0, 1), lambda a, b: top[1] / (1 + (a / half) ** power)), ((0, -1), lambda a, b: b),
    ])  # fmt: skip


@model
def brusselator(rng: Generator, n: int) -> Drawn:
    s, b = side(n, 2), rng.uniform(1, 3)
    volume = s / 7
    return lattice((s, s), [
        ((1, 0), volume), ((-1, 0), lambda x, y: x), ((-1, 1), lambda x, y: b * x),
        ((1, -1), lambda x, y: x * (x - 1) * y / volume**2),
    ])  # fmt: skip


@model
def predator_prey(rng: Generator, n: int) -> Drawn:
    s, (grow, die), arrive = side(n, 2), spread(rng, 0.3, 2, 2), spread(rng, 0.01, 1)
    return lattice((s, s), [
        ((1, 0), lambda x, y: arrive + grow * x), ((-1, 0), lambda x, y: grow * x * x / (0.7 * s)),
        ((-1, 1), lambda x, y: 4 * die * x * y / s), ((0, 1), arrive), ((0, -1), lambda x, y: die * y),
    ])  # fmt: skip


@model
def sirs(rng: Generator, n: int) -> Drawn:
    people, r0, wane, imported = side(2 * n, 2), rng.uniform(0.7, 4), spread(rng, 0.01, 1), spread(rng, 1e-4, 1e-2)
    return lattice((people + 1,) * 2, [
        ((-1, 1), lambda s, i: s * (r0 * i / people + imported)), ((0, -1), lambda s, i: i),
        ((1, 0), lambda s, i: wane * (people - s - i)),
    ], people)  # fmt: skip


@model
def cascade(rng: Generator, n: int) -> Drawn:
    s, speed = side(n, 3), spread(rng, 0.2, 5, 3)
    return lattice((s, s, s), [
        ((1, 0, 0), 0.3 * s * speed.min()), ((-1, 1, 0), lambda a, b, c: speed[0] * a),
        ((0, -1, 1), lambda a, b, c: speed[1] * b), ((0, 0, -1), lambda a, b, c: speed[2] * c),
    ])  # fmt: skip


# Queues


@model
def many_servers(rng: Generator, n: int) -> Drawn:
    servers, load, leave = rng.integers(1, 50), rng.uniform(0.5, 1.2), rng.choice([0, 0.1])
    return lattice((n,), [
        ((1,), load * servers), ((-1,), lambda x: np.minimum(x, servers) + leave * np.maximum(x - servers, 0)),
    ])  # fmt: skip


@model
def tandem(rng: Generator, n: int) -> Drawn:
    stations = int(rng.integers(2, 5))
    unit = np.eye(stations + 2, stations, -1, int)
    rates = [1, *(1 / rng.uniform(0.5, 1.1, stations))]
    return lattice((side(n, stations),) * stations, [(unit[at + 1] - unit[at], rate) for at, rate in enumerate(rates)])


@model
def closed_network(rng: Generator, n: int) -> Drawn:
    free = int(rng.integers(2, 5))
    customers = max(3, side(n * math.factorial(free), free) - free // 2)
    unit, service = np.eye(free + 1, free, dtype=int), spread(rng, 0.5, 2, free + 1)
    routes = rng.dirichlet(np.ones(free), free + 1)
    steps = [
        (unit[(a + 1 + b) % (free + 1)] - unit[a], service[a] * routes[a, b])
        for a in range(free + 1)
        for b in range(free)
    ]
    return lattice((customers + 1,) * free, steps, customers)


@model
def priority_queue(rng: Generator, n: int) -> Drawn:
    s, load, service = side(n, 2), rng.uniform(0.2, 0.5, 2), spread(rng, 0.3, 3)
    return lattice((s, s), [
        ((1, 0), load[0]), ((-1, 0), 1), ((0, 1), load[1] * service), ((0, -1), lambda a, b: service * (a == 0)),
    ])  # fmt: skip


@model
def shortest_queue(rng: Generator, n: int) -> Drawn:
    s, other = side(n, 2), rng.choice([1, rng.uniform(0.5, 1)])
    arrive = (1 + other) * rng.uniform(0.5, 0.98)
    return lattice((s, s), [
        ((1, 0), lambda a, b: arrive * (1 + np.sign(b - a)) / 2), ((-1, 0), 1),
        ((0, 1), lambda a, b: arrive * (1 + np.sign(a - b)) / 2), ((0, -1), other),
    ])  # fmt: skip


@model
def bursty_sources(rng: Generator, n: int) -> Drawn:
    sources, (on, off) = int(rng.integers(1, 12)), spread(rng, 0.01, 1, 2)
    peak = rng.uniform(0.5, 0.95) * (on + off) / (on * sources)
    return lattice((n // (sources + 1), sources + 1), [
        ((1, 0), lambda x, s: peak * s), ((-1, 0), 1), ((0, 1), lambda x, s: on * (sources - s)), ((0, -1), lambda x, s: off * s),
    ])  # fmt: skip


# Reliability


@model
def shared_repair(rng: Generator, n: int) -> Drawn:
    """Components that fail on their own. One crew repairs the first that is down."""
    sites, s, down = bits(n)
    fail, repair, is_first = spread(rng, 1e-5, 1e-2, sites), spread(rng, 0.1, 2, sites), down.cumsum(axis=0) == 1
    return summed(
        len(s), [(s, s ^ 1 << a, np.where(down[a], repair[a] * is_first[a], fail[a])) for a in range(sites)]
    ), True


@model
def machine_pools(rng: Generator, n: int) -> Drawn:
    """Pools of like machines, whose crew shares its time among all that are down."""
    pools = int(rng.integers(2, 5))
    s, unit = side(n, pools), np.eye(pools, dtype=int)
    fail, repair = spread(rng, 1e-3, 1, pools) / s, spread(rng, 0.5, 4, pools)
    steps = [(unit[a], lambda *x, a=a: fail[a] * (s - 1 - x[a])) for a in range(pools)]
    steps += [(-unit[a], lambda *x, a=a: repair[a] * x[a] / np.maximum(sum(x), 1)) for a in range(pools)]
    return lattice((s,) * pools, steps)


@model
def wear(rng: Generator, n: int) -> Drawn:
    """Units that wear in stages. Each is replaced when it has failed, and an inspection renews all."""
    units = int(rng.integers(2, 5))
    s, unit = side(n, units), np.eye(units, dtype=int)
    steps = [(unit[a], s * spread(rng, 0.5, 2)) for a in range(units)]
    matrix, _ = lattice((s,) * units, steps + [((1 - s) * unit[a], spread(rng, 5, 50)) for a in range(units)])
    return matrix + summed(s**units, [(np.arange(1, s**units), 0, spread(rng, 0.05, 1))]), True


# Population genetics


def next_share(rng: Generator, share: np.ndarray, people: int) -> np.ndarray:
    """After selection and mutation."""
    s, (u, v) = rng.choice([0, rng.uniform(-10, 10)]) / people, spread(rng, 0.01, 3, 2) / people
    share = share * (1 + s) / (1 + s * share)
    return share * (1 - u) + (1 - share) * v


@model
def moran(rng: Generator, n: int) -> Drawn:
    count = np.arange(n + 1)
    born = next_share(rng, count / n, n)
    up, down = born * (1 - count / n), (1 - born) * count / n
    return sp.diags([down[1:], 1 - up - down, up[:-1]], [-1, 0, 1], format="csr"), False


@model
def three_alleles(rng: Generator, n: int) -> Drawn:
    people, unit = side(2 * n, 2), np.eye(3, 2, dtype=int)
    fitness, mutation = 1 + rng.uniform(0, 5, 3) / people, spread(rng, 0.02, 2, 9).reshape(3, 3)

    def replaces(a: int, b: int) -> Any:
        return lambda x, y: (
            (x, y, people - x - y)[b] * (fitness[a] * (x, y, people - x - y)[a] + mutation[b, a]) / people
        )

    return lattice(
        (people + 1,) * 2, [(unit[a] - unit[b], replaces(a, b)) for a, b in itertools.permutations(range(3), 2)], people
    )


@model
def two_islands(rng: Generator, n: int) -> Drawn:
    people = side(n, 2)
    move, mutate, s = spread(rng, 0.05, 5) / people, spread(rng, 0.01, 1) / people, rng.uniform(0, 5) / people

    def born(own: Any, other: Any) -> Any:
        return ((1 - move) * own + move * other) / people * (1 - 2 * mutate) + mutate

    return lattice((people + 1,) * 2, [
        ((1, 0), lambda a, b: (1 + s) * born(a, b) * (people - a)), ((-1, 0), lambda a, b: (1 - born(a, b)) * a),
        ((0, 1), lambda a, b: born(b, a) * (people - b)), ((0, -1), lambda a, b: (1 + s) * (1 - born(b, a)) * b),
    ])  # fmt: skip


@model
def fitness_landscape(rng: Generator, n: int) -> Drawn:
    """Mutations that fix one at a time, by Kimura's formula."""
    sites, s, on = bits(n)
    fitness = rng.normal(size=sites) @ on + rng.uniform(0, 3) * rng.normal(size=len(s))
    gains = [fitness[s ^ 1 << a] - fitness for a in range(sites)]
    return summed(len(s), [(s, s ^ 1 << a, gain / -np.expm1(-gain)) for a, gain in enumerate(gains)]), True


# Particles and spins


def hops(s: np.ndarray, on: np.ndarray, a: int, b: int, ahead: float, back: float) -> tuple[Any, Any, Any]:
    return s, s ^ (1 << a | 1 << b), ahead * (on[a] > on[b]) + back * (on[a] < on[b])


@model
def open_exclusion(rng: Generator, n: int) -> Drawn:
    """TASEP, ASEP or SSEP between two reservoirs."""
    sites, s, on = bits(n)
    back, (enter, leave) = rng.choice([0, 0, rng.uniform(), 1]), rng.uniform(0.1, 1, 2)
    ends = [(s, s ^ 1, enter * (1 - on[0])), (s, s ^ 1 << sites - 1, leave * on[-1])]
    return summed(len(s), ends + [hops(s, on, a, a + 1, 1, back) for a in range(sites - 1)]), True


@model
def ring_exclusion(rng: Generator, n: int) -> Drawn:
    """Half filled, perhaps with a slow bond."""
    sites, s, on = bits(4 * n)
    back, slow = rng.choice([0, rng.uniform()]), rng.choice([1, rng.uniform(0.1, 1)])
    speed = [slow] + [1] * (sites - 1)
    return summed(len(s), [hops(s, on, a, (a + 1) % sites, speed[a], speed[a] * back) for a in range(sites)]), True


@model
def glauber(rng: Generator, n: int) -> Drawn:
    """An Ising ring, a mean-field magnet or a spin glass."""
    sites, s, on = bits(n)
    ring, glass = np.roll(np.eye(sites), 1, 0), np.triu(rng.normal(size=(sites, sites)), 1) / sites**0.5
    half = [ring, np.triu(np.ones((sites, sites)), 1) / sites, glass][rng.integers(3)]
    field = rng.uniform(0.3, 2) * ((half + half.T) @ (2 * on - 1) + rng.choice([0, 0.1]))
    return summed(
        len(s), [(s, s ^ 1 << a, 1 / (1 + np.exp(2 * (2 * on[a] - 1) * field[a]))) for a in range(sites)]
    ), True


@model
def contact_process(rng: Generator, n: int) -> Drawn:
    """SIS on a ring with a few more links, and infections from outside."""
    sites, s, on = bits(n)
    links = np.roll(np.eye(sites), 1, 0) + (rng.random((sites, sites)) < 0.1)
    force = rng.uniform(0.2, 2) * ((links + links.T > 0) @ on) + spread(rng, 1e-4, 0.1)
    return summed(len(s), [(s, s ^ 1 << a, np.where(on[a], 1, force[a])) for a in range(sites)]), True


# Board games


@model
def chess_piece(rng: Generator, n: int) -> Drawn:
    """A knight or a king that moves at random."""
    length = [{5}, {1, 2}][rng.integers(2)]
    moves = [(move, 1) for move in itertools.product(range(-2, 3), repeat=2) if np.dot(move, move) in length]
    return normalised(lattice((side(n, 2),) * 2, moves)[0]), False


# Graphs of nearest neighbours


def nearest(rng: Generator, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points in blobs, with each one's neighbours and a kernel on them."""
    dimensions, blobs = rng.choice([2, 3, 10]), rng.integers(1, 7)
    centres = rng.normal(size=(blobs, dimensions)) * rng.uniform(1, 4) / dimensions**0.5
    points = centres[rng.integers(blobs, size=n)] + rng.normal(size=(n, dimensions))
    distance, index = map(np.asarray, cKDTree(points).query(points, int(rng.integers(6, 31))))
    return points, index[:, 1:], np.exp(-((distance[:, 1:] / distance[:, -1:]) ** 2))


@model
def symmetric_knn(rng: Generator, n: int) -> Drawn:
    _, index, kernel = nearest(rng, n)
    weights = summed(n, [(np.arange(n)[:, None], index, kernel)])
    return estimated(weights + weights.T)


@model
def directed_knn(rng: Generator, n: int) -> Drawn:
    _, index, kernel = nearest(rng, n)
    return estimated(summed(n, [(np.arange(n)[:, None], index, kernel)]))


@model
def velocity_knn(rng: Generator, n: int) -> Drawn:
    """Steps along the first axis are preferred, as by RNA velocity."""
    points, index, kernel = nearest(rng, n)
    weights = summed(n, [(np.arange(n)[:, None], index, kernel)])
    i, j = (weights + weights.T).nonzero()
    step = points[j] - points[i]
    return estimated(summed(n, [(i, j, np.exp(rng.uniform(0.5, 4) * step[:, 0] / np.linalg.norm(step, axis=1)))]))


# Matrices estimated from data


def counted(before: np.ndarray, after: np.ndarray) -> sp.csr_matrix:
    names, index = np.unique([before.ravel(), after.ravel()], return_inverse=True)
    sources, targets = index.reshape(2, -1)
    return summed(len(names), [(sources, targets, 1)])


@model
def langevin_counts(rng: Generator, n: int) -> Drawn:
    """Walkers in four wells, perhaps stirred, binned and counted at a lag; perhaps symmetrised."""
    barrier, stir, lag, x = rng.uniform(1, 5), rng.choice([0, 3]), rng.integers(1, 20), rng.normal(0, 0.6, (2, 200))
    cells = []
    for _ in range(1500):
        x = (
            x
            + 0.003 * (4 * barrier * x * (1 - x * x) + stir * x[::-1] * [[1], [-1]])
            + 0.006**0.5 * rng.normal(size=x.shape)
        )
        cells.append([10_000, 1] @ np.floor(x * side(n, 2) / 3).astype(int))
    counts = counted(np.array(cells[:-lag]), np.array(cells[lag:]))
    return estimated(counts + counts.T if rng.random() < 0.3 else counts)


@model
def lorenz_counts(rng: Generator, n: int) -> Drawn:
    lag, (x, y, z), cells = rng.integers(2, 20), rng.normal((0, 0, 25), 5, (100, 3)).T, []
    for _ in range(3000):
        x, y, z = x + 0.05 * (y - x), y + 0.005 * (x * (28 - z) - y), z + 0.005 * (x * y - 8 / 3 * z)
        cells.append([10**6, 10**3, 1] @ np.floor(np.array([x, y, z]) * side(n, 2) / 55).astype(int))
    return estimated(counted(np.array(cells[500:-lag]), np.array(cells[500 + lag :])))


@model
def word_pairs(rng: Generator, n: int) -> Drawn:
    """A text of Zipf's words, whose topic changes now and then."""
    length, topics = n * int(rng.integers(5, 40)), np.array([rng.permutation(n) for _ in range(rng.integers(2, 9))])
    zipf, topic = 1 / np.arange(1, n + 1), (rng.random(length) < 0.01).cumsum() % len(topics)
    rank = rng.choice(n, length, p=zipf / zipf.sum())
    words = np.where(rng.random(length) < rng.uniform(0.2, 0.8), rank, topics[topic, rank])
    return estimated(counted(words[:-1], words[1:]))
