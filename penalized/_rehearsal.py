"""Calls on a few made-up numbers, which compile kernels before a job needs them."""

import numpy as np

from penalized._data.sample import Sample
from penalized._data.ties import ties_of
from penalized._flexible.model.candidate import Data
from penalized._flexible.model.columns import Inputs
from penalized._flexible.model.parts import MEAN, WEIGHT
from penalized._flexible.model.response import Response
from penalized._flexible.model.terms import Term
from penalized._paper.model.family import Normal, StudentT
from penalized._paper.model.mixture import Model, Rows
from penalized._paper.search.record import new_record, recall, record_candidate
from penalized._paper.search.rules import Context, judge
from penalized._paper.solver.core import CONVERGED, make_problem, state_for


def rehearse_scoring(is_plain: bool) -> None:
    """Compile the kernels that judge and record the EM's fits, and then those of the verdict.

    A search reaches these last, so another process can compile them while it compiles the solver.
    `is_plain` says whether the model is the paper's.
    """
    Z, y = np.eye(20, 2), np.arange(20.0)
    model, rows = Model(Normal() if is_plain else StudentT()), Rows.plain(Z, y)
    problem = make_problem(model, rows, np.ones((1, 2)), 1.0)
    none = np.empty((0, 0))
    context = Context(ties_of(y), 2, 20, none, none, y[:0], problem.responses, 0.0, 0.0, False)
    state, record = state_for(problem), new_record(np.ones(1), 1, 2, 20, 0)
    state.resp[:], state.shape[:] = 1.0, 0.1
    judge(context, state, CONVERGED)
    record_candidate(record, 0, context, state, (0.0, 0, CONVERGED))
    recall(record, 0, problem)
    data = Data(Inputs({}, Sample({}, Z, y)), Response.learn(y), repeated=False)
    data.fit([Term(MEAN), Term(WEIGHT, expert=1)])
