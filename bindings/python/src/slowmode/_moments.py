"""The variance and the higher moments of passage and absorption times."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from . import _library as c
from ._chain import Chain, Matrix, as_chain
from ._library import Direction, Kind, Reals
from ._names import States, named
from ._options import Setting, lists_options, new_options
from ._progress import Listener, watched


@dataclass(frozen=True, eq=False)
class PassageMoments:
    """The moments of the time T to a target from each state, given that it is reached. They are NaN if it never is."""

    moments: Reals = field(repr=False)
    """A row for each order: moments[0] has the means of T, moments[1] the means of T^2, and so on."""
    variances: Reals
    """The variance of T. It is computed as such, and not as a difference of moments."""
    probabilities: Reals
    """The probability of reaching the target, and of doing so before any state that is avoided."""
    names: list[Hashable] | None = field(default=None, repr=False)
    """The name of each state, if they have names."""

    @property
    def means(self) -> Reals:
        """The mean of T."""
        return named(self.moments[0], self.names)


@lists_options
def passage_moments(
    matrix: Chain | Matrix,
    target: States | None = None,
    order: int = 2,
    avoid: States | None = None,
    *,
    kind: Kind | None = None,
    direction: Direction | None = None,
    progress: Listener | None = None,
    **options: Setting,
) -> PassageMoments:
    """The first `order` moments and the variance of the time to `target`, given that it is reached before `avoid`.

    Any chain will do. Without a target, the time ends when a closed class is entered. For the time conditional on the
    set in which the walk ends, make that set the target and avoid the others. Other arguments are as for `reach_rewards`.

    Raises `NotConvergedError`, whose `partial` is the best answer so far, unless each entry is right to the tolerance.
    In discrete time the error of a variance is relative to itself plus the tolerance times the squared mean.
    """
    chain, order, settings = as_chain(matrix, kind, direction), c.integer(order), new_options(options)
    n, names = chain.states, chain.names
    sets = [
        None if given is None else chain._naming.flags(given, name)
        for given, name in ((target, "target"), (avoid, "avoid"))
    ]
    moments, variances, probabilities = np.zeros((max(order, 0), n)), np.zeros(n), np.zeros(n)
    with watched(progress):
        shortfall = c.call(
            "passage_moments", chain._handle, settings, *sets, order, moments, variances, probabilities, n
        )
    return c.judged(PassageMoments(moments, named(variances, names), named(probabilities, names), names), shortfall)
