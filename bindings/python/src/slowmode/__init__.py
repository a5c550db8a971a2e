"""The stationary distribution and slowest modes of large sparse Markov chains.

>>> import slowmode
>>> P = [[0.9, 0.1], [0.3, 0.7]]
>>> slowmode.stationary(P)
array([0.75, 0.25])
>>> slowmode.slow_modes(P, 1).rates
array([0.4])

`help(slowmode.Hierarchy)` lists the options.
"""

from ._absorption import Absorption, QuasiStationary
from ._batch import Batch, solve_batch
from ._chain import Censored, Chain, ChainFile, Classes
from ._chapman_kolmogorov import ChapmanKolmogorov
from ._errors import (
    CancelledError,
    FileError,
    InternalError,
    InvalidArgumentError,
    InvalidMatrixError,
    NotConvergedError,
    OutOfMemoryError,
    ReducibleError,
    SlowmodeError,
    UnsupportedError,
)
from ._gradients import Gradient, RateGradient, propagate_gradient, reach_probabilities_gradient, reach_rewards_gradient
from ._hierarchy import Hierarchy, Level, slow_modes, stationary
from ._kinetics import MetastableSets, ReactiveFlux
from ._library import release_memory
from ._library import version as _version
from ._moments import PassageMoments, passage_moments
from ._mpi import chain_from_rows
from ._names import NamedVector
from ._progress import Progress
from ._reach import discounted, reach_probabilities, reach_rewards
from ._results import Modes, Report, last_attempts
from ._series import NamedTable
from ._sources import gallery, gallery_names, read
from ._summaries import CoarseChain, FluxBetweenSets, Pathways
from ._time import FirstPassageLaw, accumulate, expectations, first_passage_law, propagate, reach_within

__version__ = _version()

__all__ = [
    "Absorption",
    "Batch",
    "CancelledError",
    "Censored",
    "Chain",
    "ChainFile",
    "ChapmanKolmogorov",
    "Classes",
    "CoarseChain",
    "FileError",
    "FirstPassageLaw",
    "FluxBetweenSets",
    "Gradient",
    "Hierarchy",
    "InternalError",
    "InvalidArgumentError",
    "InvalidMatrixError",
    "Level",
    "MetastableSets",
    "Modes",
    "NamedTable",
    "NamedVector",
    "NotConvergedError",
    "OutOfMemoryError",
    "PassageMoments",
    "Pathways",
    "Progress",
    "QuasiStationary",
    "RateGradient",
    "ReactiveFlux",
    "ReducibleError",
    "Report",
    "SlowmodeError",
    "UnsupportedError",
    "accumulate",
    "chain_from_rows",
    "discounted",
    "expectations",
    "first_passage_law",
    "gallery",
    "gallery_names",
    "last_attempts",
    "passage_moments",
    "propagate",
    "propagate_gradient",
    "reach_probabilities",
    "reach_probabilities_gradient",
    "reach_rewards",
    "reach_rewards_gradient",
    "reach_within",
    "read",
    "release_memory",
    "slow_modes",
    "solve_batch",
    "stationary",
]
