"""Storm's answer to a question in continuous time, on a CTMC that is built from the matrix through stormpy."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
import stormpy
from chains import row_sums
from stormpy.datastructures import BitVector, SparseMatrixBuilder
from time_questions import Question


def configure(question: Question) -> None:
    """Asks for what the question needs: an absolute error of 1e-10, or without a floor a relative one of 1e-6.

    These settings last as long as the process, so each question needs a process of its own.
    """
    if question.floor:
        stormpy.developer.set_from_exploded_string(["--timebounded:precision", "1e-10", "--timebounded:absolute"])
    stormpy.developer.set_log_level(stormpy.developer.LogLevel.OFF)


def states(mask: np.ndarray) -> BitVector:
    return BitVector(len(mask), np.flatnonzero(mask).tolist())


def solve(question: Question) -> np.ndarray:
    """Storm cannot continue from a vector, so it starts anew for each time. A density must be uniform on a set."""
    configure(question)
    jumps, n = question.chain.jumps(), len(question.initial)
    # Storm wants a loop at each absorbing state.
    rates = sp.csr_matrix(jumps + sp.diags(1.0 * (row_sums(jumps) == 0))).sorted_indices().tocoo()
    builder = SparseMatrixBuilder[float](n, n, rates.nnz)
    builder.add_next_values(rates.row.tolist(), rates.col.tolist(), rates.data.tolist(), [])
    matrix, support, times = builder.build(), question.initial != 0, question.times.tolist()
    if question.form == "density":
        transient = stormpy.developer.compute_all_transient_probabilities
        arguments = matrix, states(support), BitVector(n, True), BitVector(n, False), row_sums(rates).tolist()
        return np.array([transient(stormpy.Environment(), *arguments, t) for t in times])
    labels = stormpy.models.StateLabeling(n)
    for label, mask in (("init", np.arange(n) == 0), ("goal", support)):
        labels.add_label(label)
        labels.set_states(label, states(mask))
    rewards = {"observable": stormpy.models.SparseRewardModel[float](question.initial.tolist())}
    model = stormpy.models.SparseCtmc[float](stormpy.models.SparseModelComponents[float](matrix, labels, rewards, True))
    properties = (stormpy.parse_property(formula(question, jumps).format(t)) for t in times)
    # In its default, sound environment, stormpy 2.0.0 can answer R=? [I=t] with the values of the time 2t.
    results = (stormpy.model_checking(model, asked, environment=stormpy.Environment()) for asked in properties)
    return np.array([result.get_finite_value_vector() for result in results])


def formula(question: Question, jumps: sp.csr_matrix) -> str:
    """The property, with a gap for the time. The indicator of an absorbing set is asked for as its reach probability."""
    if question.accumulated:
        return "R=? [C<={:f}]"
    is_reach = np.array_equal(question.initial, 1.0 * ((question.initial != 0) & (row_sums(jumps) == 0)))
    return 'P=? [F<={:f} "goal"]' if is_reach else "R=? [I={:f}]"
