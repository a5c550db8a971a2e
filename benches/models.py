"""Chains as people bring them: benchmark models, master equations, queues, households, flows, cells.

Unlike those of chains.py they are driven by drift, and their pi spans hundreds of orders of magnitude.
"""

from __future__ import annotations

import io
import lzma
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from chains import Chain, edges, generator, row_sums, walk
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.spatial import cKDTree

Reaction = tuple[Sequence[int], Callable[..., np.ndarray | float]]


def unpacked(file: Path) -> tuple[sp.csr_matrix, Mapping[str, np.ndarray]]:
    """A model checker's matrix, and all the arrays of its file.

    The file is an .npz under xz. Row i has counts[i] entries, each with a step to its column and a code for its value.
    """
    z = np.load(io.BytesIO(lzma.decompress(file.read_bytes())))
    i = np.repeat(np.arange(len(z["counts"])), z["counts"])
    return edges(len(z["counts"]), i, i + z["steps"], z["values"][z["codes"]]), z


def stored(file: Path) -> tuple[Chain, int]:
    """A model checker's chain, and the absorbing state that its question is about, or -1."""
    w, z = unpacked(file)
    return (generator(w - sp.diags(w.diagonal())) if z["continuous"] else Chain(w, False)), int(z["target"])


def is_closed(q: sp.csr_matrix) -> np.ndarray:
    """Whether each state lies in a closed class."""
    count, label = connected_components(q, connection="strong")
    source, leaks = np.repeat(label, np.diff(q.indptr)), np.zeros(count, bool)
    leaks[source[source != label[q.indices]]] = True
    return ~leaks[label]


def reactions(shape: Sequence[int], steps: Sequence[Reaction]) -> sp.csr_matrix:
    """Rates on a box of integers. Steps out of the box are dropped."""
    x = np.indices(shape).reshape(len(shape), -1)
    n = x.shape[1]
    q = sp.csr_matrix((n, n))
    for step, rate in steps:
        y, v = x + np.array(step)[:, None], np.broadcast_to(rate(*x.astype(float)), n)
        ok = ((y >= 0) & (y < np.array(shape)[:, None])).all(axis=0) & (v > 0)
        q = q + edges(n, np.flatnonzero(ok), np.ravel_multi_index(y[:, ok], shape), v[ok])
    return q


def workshop(machines: int, extras: int = 1) -> Chain:
    """Two pools of machines, some single parts and one repairer; numbered breadth first, as a model checker does."""
    sizes = [machines, machines] + [1] * extras
    fail, mend = [2e-3, 2e-3, 2.5e-4, 2.5e-4, 2e-4], [2, 2, 0.25, 0.25, 0.125]
    m, steps = len(sizes), []
    unit = np.eye(m + 1, dtype=int)
    for k, size in enumerate(sizes):  # x[k] are broken in pool k; the repairer x[m] is idle (0) or at pool k (k + 1)
        steps += [
            (unit[k], lambda *x, k=k, size=size: fail[k] * (size - x[k])),
            ((k + 1) * unit[m], lambda *x, k=k: 10.0 * (x[m] == 0) * (x[k] > 0)),
            (-unit[k] - (k + 1) * unit[m], lambda *x, k=k: mend[k] * (x[m] == k + 1)),
        ]
    q = reactions([s + 1 for s in sizes] + [m + 1], steps)
    order = breadth_first_order(q, 0, return_predecessors=False)
    return generator(q[order][:, order])


def priority_repair(parts: int) -> Chain:
    """One repairer who takes the lowest broken part. The slow rates lie in a tight cluster."""
    i, bit, rng = np.arange(2**parts)[:, None], 1 << np.arange(parts), np.random.default_rng(0)
    fail, mend = 10 ** rng.uniform(-6, -3, parts), 10 ** rng.uniform(-2, 0, parts)
    rates = np.where(i & bit, mend * ((i & -i) == bit), fail)
    return generator(edges(2**parts, np.repeat(i, parts), (i ^ bit).ravel(), rates.ravel()))


def overloaded_queues(room: int) -> Chain:
    steps = [((1, 0), lambda a, b: 4.0 * room), ((-1, 1), lambda a, b: 1.8), ((0, -1), lambda a, b: 4.0)]
    return generator(reactions((room + 1, room + 1), steps))


def queues(*rooms: int) -> Chain:
    """Stations in a line, each a little faster than the arrivals."""
    unit = np.eye(len(rooms) + 1, len(rooms), dtype=int)
    served: list[Reaction] = [(unit[k + 1] - unit[k], lambda *x, k=k: 1.25 + 0.25 * k) for k in range(len(rooms))]
    return generator(reactions(rooms, [(unit[0], lambda *x: 1.0), *served]))


def toggle(side: int, top: float = 0.39, half: float = 0.117, power: int = 2, leak: float = 0.004) -> Chain:
    """The genetic toggle switch: two wells, and pi(x, y) = pi(y, x)."""

    def made(other: np.ndarray) -> np.ndarray:
        return side * (leak + top / (1 + (other / (half * side)) ** power))

    steps = [((1, 0), lambda x, y: made(y)), ((0, 1), lambda x, y: made(x))]
    return generator(reactions((side, side), [*steps, ((-1, 0), lambda x, y: x), ((0, -1), lambda x, y: y)]))


def gene() -> Chain:
    """Messenger and protein. The slowest rate is the protein's decay."""
    steps = [((1, 0), lambda m, p: 10.0), ((-1, 0), lambda m, p: m), ((0, 1), lambda m, p: 5 * m)]
    return generator(reactions((60, 4000), [*steps, ((0, -1), lambda m, p: 0.05 * p)]))


def repressilator(side: int, top: float = 35.0, half: float = 8.0, power: int = 3, leak: float = 0.3) -> Chain:
    """Three genes that oscillate: the mode that decays most slowly is not the one of least modulus."""
    unit = np.eye(3, dtype=int)
    made = [(unit[k], lambda *x, k=k: leak + top / (1 + (x[k - 1] / half) ** power)) for k in range(3)]
    return generator(reactions((side,) * 3, made + [(-unit[k], lambda *x, k=k: x[k]) for k in range(3)]))


def epidemic(people: int, waning: float) -> Chain:
    """Susceptible and infected; it ends when nobody is infected."""
    steps = [((-1, 1), lambda s, i: 2 * s * i / people), ((0, -1), lambda s, i: i)]
    q = reactions((people + 1,) * 2, [*steps, ((1, 0), lambda s, i: waning * (people - s - i) * (i > 0))])
    keep = np.flatnonzero(np.indices((people + 1,) * 2).sum(axis=0).ravel() <= people)
    return generator(q[keep][:, keep])


def acyclic(side: int) -> Chain:
    return generator(reactions((side, side), [((1, 0), lambda t, z: 0.7), ((1, 1), lambda t, z: 0.3)]))


def savers(assets: np.ndarray, income: np.ndarray, moves: np.ndarray, patience: float, interest: float) -> Chain:
    """Households by income and assets, with their savings split between two grid points. Some states are transient."""
    grid = assets[-1] * np.linspace(0, 1, 500) ** 3
    spent, cash = income[:, None] + interest * grid, (1 + interest) * grid + income[:, None]
    for _ in range(1500):
        before = (patience * (1 + interest) * moves @ spent**-2.0) ** -0.5
        saved = np.array([np.interp(c, b + grid, grid) for c, b in zip(cash, before)])
        spent = cash - saved
    saved, m = np.concatenate([np.interp(assets, grid, s) for s in saved]), len(assets)
    i, low = np.arange(len(saved)), np.clip(np.searchsorted(assets, saved, "right") - 1, 0, m - 2)
    share, to = np.clip((saved - assets[low]) / np.diff(assets)[low], 0, 1), low + i // m * m
    return Chain(
        edges(len(i), np.r_[i, i], np.r_[to, to + 1], np.r_[1 - share, share]) @ sp.kron(moves, sp.eye(m)), False
    )


def households(points: int = 20000) -> Chain:
    """Aiyagari's economy, with seven incomes by Rouwenhorst's method."""
    moves = np.ones((1, 1))
    for m in range(2, 8):
        grown = np.zeros((m, m))
        for a, b, p in ((0, 0, 0.95), (0, 1, 0.05), (1, 0, 0.05), (1, 1, 0.95)):
            grown[a : m - 1 + a, b : m - 1 + b] += p * moves
        moves = grown / grown.sum(axis=1, keepdims=True)
    return savers(
        400 * np.linspace(0, 1, points) ** 2, np.exp(np.linspace(-1, 1, 7) * 0.4 * 6**0.5), moves, 0.96, 0.035
    )


def upwind_savers() -> Chain:
    """Saving in continuous time: pure drift in assets, diffusion in income."""

    def rates(saving: np.ndarray) -> sp.csr_matrix:
        da, dz, s = 60 / (saving.shape[0] - 1), 1 / (saving.shape[1] - 1), saving.ravel()
        steps = [((d, 0), lambda a, z, d=d: d * s / da) for d in (1, -1)]
        steps += [
            ((0, d), lambda a, z, d=d: 0.01 / dz**2 + np.maximum(d * 0.3 * (0.5 - z * dz), 0) / dz) for d in (1, -1)
        ]
        return reactions(saving.shape, steps)

    a, z = np.linspace(0, 60, 300), np.linspace(0.5, 1.5, 30)
    income = z + 0.045 * a[:, None]
    value = -20 / income
    for _ in range(15):
        spent, none = np.maximum(np.diff(value, axis=0) / a[1], 1e-9) ** -0.5, np.zeros((1, 30))
        ahead, back = np.r_[income[:-1] - spent, none], np.r_[none, income[1:] - spent]
        saving = np.asarray(np.where(ahead > 0, ahead, np.minimum(back, 0)))
        q = rates(saving)
        gain = (value / 1000 - 1 / (income - saving)).ravel()
        value = sla.spsolve(sp.csc_matrix(sp.diags(row_sums(q) + 0.051) - q), gain).reshape(value.shape)
    fine = np.stack(np.meshgrid(np.linspace(0, 60, 1000), np.linspace(0.5, 1.5, 300), indexing="ij"), axis=-1)
    return generator(rates(RegularGridInterpolator((a, z), saving)(fine)))


def ulam(flow: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]], nx: int, ny: int) -> Chain:
    """Box-to-box transitions of a map of the unit square, from 16 points a box."""
    i, j, a, b = np.indices((nx, ny, 4, 4)).reshape(4, -1)
    x, y = flow((i + (a + 0.5) / 4) / nx, (j + (b + 0.5) / 4) / ny)
    to = np.clip((x * nx).astype(int), 0, nx - 1) * ny + np.clip((y * ny).astype(int), 0, ny - 1)
    return walk(edges(nx * ny, i * ny + j, to), False)


def gyre() -> Chain:
    def speed(t: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        e = 0.25 * np.sin(2 * np.pi * t)
        f = np.pi * (e * x * x + (1 - 2 * e) * x)
        return (
            np.pi
            / 4
            * np.array([-np.sin(f) * np.cos(np.pi * y), np.cos(f) * np.sin(np.pi * y) * (2 * e * x + 1 - 2 * e)])
        )

    def flow(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p, h = np.array([2 * x, y]), 1 / 16
        for t in np.arange(16) * h:
            p += h * speed(t + h / 2, *(p + h / 2 * speed(t, *p)))
        return p[0] / 2, p[1]

    return ulam(flow, 512, 256)


def pagerank(n: int = 400_000) -> Chain:
    """Sites with heavy-tailed links. The last state does the teleporting."""
    rng, k = np.random.default_rng(0), np.arange(n)
    links = np.minimum(rng.pareto(1.7, n) * 7, 500).astype(int)
    i = np.repeat(k, links)
    near, far = (
        i // 200 * 200 + 200 * rng.random(len(i)) ** 2,
        rng.permutation(n)[(n * rng.random(len(i)) ** 4).astype(int)],
    )
    j, hub = np.where((rng.random(len(i)) < 0.8) | (i // 200 % 10 == 0), near.astype(int), far), np.full(n, n)
    values = np.r_[0.85 / links[i], np.where(links > 0, 0.15, 1), np.full(n, 1 / n)]
    return Chain(edges(n + 1, np.r_[i, k, hub], np.r_[j, hub, k], values), False)


def trajectory(n: int, noise: float = 0.06, sharpness: float = 4.0, mix: float = 0.2) -> tuple[Chain, list[np.ndarray]]:
    """Cells on a trunk with four arms: a velocity kernel mixed with a neighbour kernel. Also the 30 cells at each tip."""
    rng = np.random.default_rng(0)
    t, arm, ways = rng.random(n), rng.integers(4, size=n), rng.normal(size=(4, 6))
    ways[:, 0] = 0
    ways *= 1.5 / np.linalg.norm(ways, axis=1)[:, None]
    past = np.maximum(t - 0.35 - 0.05 * arm, 0)[:, None]
    x, v = past * ways[arm], (past > 0) * ways[arm]
    x[:, 0], v[:, 0] = t, 1
    x += noise * rng.normal(size=x.shape)
    v = v / np.linalg.norm(v, axis=1)[:, None] + 0.5 * rng.normal(size=v.shape)
    v /= np.linalg.norm(v, axis=1)[:, None]
    d, to = (np.asarray(a)[:, 1:] for a in cKDTree(x).query(x, 30))
    near = edges(
        n, np.repeat(np.arange(n), 29), to.ravel(), np.exp(-2 * (d - d[:, :1]) / (d.mean(1) - d[:, 0])[:, None]).ravel()
    )
    w = sp.coo_matrix(near + near.T - near.multiply(near.T))
    step: np.ndarray = np.subtract(x[w.col], x[w.row])
    pull = edges(n, w.row, w.col, np.exp(sharpness * (step * v[w.row]).sum(1) / np.linalg.norm(step, axis=1)))
    tips = [np.argsort(-np.where(arm == a, x[:, 0] + x @ ways[a], -9))[:30] for a in range(4)]
    return Chain((1 - mix) * walk(pull, False).matrix + mix * walk(w, False).matrix, False), tips


def cell_fate(n: int) -> tuple[Chain, int]:
    """Each tip made one absorbing state."""
    chain, tips = trajectory(n)
    q, end = chain.jumps().tocoo(), np.arange(n)
    for tip in tips:
        end[tip] = tip[0]
    keep = ~np.isin(q.row, tips)
    return generator(edges(n, q.row[keep], end[q.col[keep]], q.data[keep])), int(tips[0][0])
