"""The calls that one rank answers after it has gathered the chain: they give the answers of one node, or a refusal with advice.

Some ranks get few states or none. Each call is made on a hierarchy that was gathered, and on one that the ranks have set up together.
"""

import numpy as np
import pytest
import scipy.sparse as sp
import slowmode
from mpi4py import MPI

WORLD, SIDE = MPI.COMM_WORLD, 18
N, TIMES = SIDE * SIDE, np.array([1.0, 4.0, 30.0])
rng = np.random.default_rng(0)
x, y = np.divmod(np.arange(N), SIDE)
barrier = np.where(x == SIDE // 2, 0.01, 1)
weights = [
    (barrier * (x < SIDE - 1))[:-SIDE],
    1.2 * (y < SIDE - 1)[:-1],
    np.roll(barrier, SIDE)[SIDE:],
    (y > 0)[1:],
    np.ones(N),
]
weights = sp.diags_array([own * rng.uniform(1, 1.5, len(own)) for own in weights], offsets=(SIDE, 1, -SIDE, -1, 0))
WEIGHTS = sp.csr_array(weights)
ABSORBING = sp.csr_array(sp.diags_array(1.0 * (np.arange(N) % (N - 1) > 0)) @ WEIGHTS)
A, B, REWARD, HALVES = x < 2, x > SIDE - 3, rng.random(N), [x < SIDE // 2, x >= SIDE // 2]
CUTS = np.round(N * np.cumsum([0] + [(2, 0, 1)[(rank + WORLD.size // 7) % 3] for rank in range(WORLD.size)]))
CUTS = (CUTS * N // CUTS[-1]).astype(int) if WORLD.size != 2 else np.array([0, N // 3, N])


class Side:
    """The chains on all ranks or on one node, and the way to join the parts of an answer."""

    def __init__(self, is_distributed, **options):
        self.own = slice(*CUTS[WORLD.rank : WORLD.rank + 2]) if is_distributed else slice(None)
        self.is_distributed, self.options = is_distributed, options
        self.chain, self.absorbing = (self.build(matrix) for matrix in (WEIGHTS, ABSORBING))
        setup = {"gather_memory": 0, "coarsest_states": 4, "tolerance": 1e-11} if options.pop("together", False) else {}
        self.hierarchy = slowmode.Hierarchy(self.chain, **setup)
        self.options |= {"gather_memory": options.get("gather_memory", 1e9), "tolerance": 1e-8}

    def build(self, matrix):
        if self.is_distributed:
            return slowmode.chain_from_rows(WORLD, matrix[self.own], "weights")
        return slowmode.Chain(matrix, "weights")

    def join(self, part, axis=0):
        part = part.toarray() if sp.issparse(part) else np.asarray(part)
        return np.concatenate(WORLD.allgather(part), axis) if self.is_distributed else part


def calls(side):
    """Each gives a list of arrays that are the same on all ranks."""
    h, chain, own, join, o = side.hierarchy, side.chain, side.own, side.join, side.options
    a, b, reward, halves = A[own], B[own], REWARD[own], [half[own] for half in HALVES]
    table = np.column_stack([REWARD, A])[own]

    def gradient(found):
        return [join(found.by_transition), *([] if found.by_state is None else [join(found.by_state)])]

    def absorption():
        found = slowmode.Absorption(side.absorbing, **o)
        vectors = found.labels, found.probabilities(1), found.times(), found.limit(reward)
        survivors = found.quasi_stationary()
        return [*map(join, vectors), join(survivors.distribution), survivors.rate, found.count]

    def sets(found):
        typical = [join(mask) for mask in found.typical_states(5)]
        return [join(found.memberships), join(found.labels), found.coarse_chain, found.initial_sets(), *typical]

    def censored():
        found = chain.censored(~a, **o)
        return [join(found.chain.jump_matrix()), join(found.waiting_times), join(slowmode.stationary(found.chain))]

    def moments():
        found = slowmode.passage_moments(chain, a, avoid=b, **o)
        return [join(found.probabilities), join(found.moments, 1)]

    def pathways():
        found = h.pathways(a, b, most=3, **o)
        return [found.fluxes, *found.paths]

    def whole():
        hierarchy = slowmode.Hierarchy(side.absorbing, reducible="whole", **o)
        return [join(hierarchy.stationary()), hierarchy.slow_modes(2).rates]

    yield "absorption", absorption
    yield "sets", lambda: sets(h.metastable_sets(2, **o))
    yield "suggested sets", lambda: [h.suggested_sets(4, **o)]
    yield "censored", censored
    yield "moments", moments
    yield "pathways", pathways
    yield "reducible=whole", whole
    yield "elimination", lambda: [join(slowmode.stationary(chain, method="elimination", **o))]
    yield "the paper", lambda: [join(slowmode.stationary(chain, method="aggregation", **o))]
    yield "Kemeny", lambda: [h.kemeny_constant(**o)]
    yield "coarse", lambda: [h.coarse_chain(halves, **o).matrix]
    yield "between", lambda: [h.flux_between_sets(a, b, halves, **o).net]
    yield "derivative", lambda: [join(h.stationary_derivative(chain.jump_matrix().power(2), **o))]
    yield "rate", lambda: [join(h.rate_gradient(**o).by_transition)]
    yield "rewards", lambda: gradient(slowmode.reach_rewards_gradient(chain, a, reward, reward, **o))
    yield "fates", lambda: gradient(slowmode.reach_probabilities_gradient(chain, [a, b], table, **o))
    yield "snapshots", lambda: gradient(slowmode.propagate_gradient(chain, reward, TIMES[:2], table.T, **o))
    yield "within", lambda: [join(slowmode.reach_within(chain, a, TIMES, avoid=b, **o), 1)]
    yield "law", lambda: [slowmode.first_passage_law(chain, reward, a, TIMES, **o).survival]
    yield "correlations", lambda: [h.correlations(table, table, TIMES, **o)]
    yield "test", lambda: [h.chapman_kolmogorov(halves, TIMES, **o).predictions]
    yield "distances", lambda: [h.distances_from_stationary(reward, TIMES, **o)]
    yield "mixing", lambda: [h.mixing_time(1.0 * a, **o)]
    yield "restart", lambda: [join(slowmode.discounted(chain.with_restart(0.1, reward), 0.2, reward, **o))]


def calls_without_options(side):
    h, own, join = side.hierarchy, side.own, side.join

    def classes():
        found = side.absorbing.classes()
        part, kept = side.absorbing.restrict(0)
        return [join(found.labels), found.sizes, found.closed, join(part.jump_matrix()), join(kept + (own.start or 0))]

    def bases():
        modes = h.slow_modes(2, vectors="both", gather_memory=1e9, tolerance=1e-8)
        basis, matrix = modes.schur()
        pairing = join(modes.dual_densities).T @ join(modes.observables)
        return [abs(join(basis)), abs(matrix), pairing, join(modes.metastable_sets(2).memberships)]

    yield "classes", classes
    yield "bases", bases
    yield "transitions", lambda: [join(side.chain.jump_matrix()), side.chain.total_states]
    yield "levels", lambda: [h.levels()[0].states]


def is_grid_gathered(bias):
    """Whether the setup of a large grid is gathered. Its factor is cheap, and it is reversible unless its rows have a `bias` in turn."""
    side = 300
    path, turns = sp.eye_array(side, k=1), sp.diags_array(bias * (-1.0) ** np.arange(side))
    grid = sp.csr_array(sp.kronsum(path + path.T, path + path.T) + sp.kron(turns, path))
    first, end = (side * side * rank // WORLD.size for rank in (WORLD.rank, WORLD.rank + 1))
    slowmode.stationary(slowmode.chain_from_rows(WORLD, grid[first:end], "weights"))
    return any("on one rank" in attempt for attempt in slowmode.last_attempts())


def main():
    truths = {name: ask() for kind in (calls, calls_without_options) for name, ask in kind(Side(False))}
    for together in (False, True):
        side = Side(True, together=together)
        for name, ask in [*calls(side), *calls_without_options(side)]:
            for found, truth in zip(ask(), truths[name], strict=True):
                # The weights are normalised in another order, so even a gathered chain differs in its last bits.
                bound = 1e-5 if together else 1e-10
                np.testing.assert_allclose(
                    found, truth, 0, bound * np.nanmax(abs(1.0 * np.asarray(truth))), err_msg=name
                )
    correction = Side(True).hierarchy.precondition(REWARD[side.own], "observable")
    np.testing.assert_allclose(side.join(correction), Side(False).hierarchy.precondition(REWARD, "observable"), 1e-4)
    if WORLD.size in (2, 3):
        assert is_grid_gathered(bias=0.5) and not is_grid_gathered(bias=0)
    if WORLD.size > 1:
        for name, ask in calls(Side(True, together=True, gather_memory=0)):
            with pytest.raises(slowmode.UnsupportedError, match="gather_memory"):
                ask()
                print(f"{name} has gathered the chain")


main()
