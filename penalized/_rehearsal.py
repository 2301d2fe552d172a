"""Calls on a few made-up numbers, which compile kernels before a job needs them."""

import numpy as np

from penalized._data import Sample, ties_of
from penalized._flexible.model import Data, Feature, Inputs, Response, Term, fit_terms
from penalized._paper.model import Model, Normal, Rows, StudentT
from penalized._paper.search import Context, judge, new_record, recall, record_candidate
from penalized._paper.solver.core import CONVERGED, make_problem, state_for


def rehearse_scoring(is_plain: bool) -> None:
    """Compile the kernels that judge and record the EM's fits, and then those of the verdict.

    A search reaches these last, so another process can compile them while it compiles the solver.
    `is_plain` says whether the model is the paper's.
    """
    Z = np.eye(20, 2)
    y = np.arange(20.0)
    model = Model(Normal() if is_plain else StudentT())
    rows = Rows.plain(Z, y)
    problem = make_problem(model, rows, np.ones((1, 2)), 1.0)
    none = np.empty((0, 0))
    context = Context(ties_of(y), 2, 20, none, none, y[:0], problem.responses, 0.0, 0.0, False)
    state = state_for(problem)
    record = new_record(np.ones(1), 1, 2, 20, 0)
    state.resp[:] = 1.0
    state.shape[:] = 0.1
    judge(context, state, CONVERGED)
    record_candidate(record, 0, context, state, (0.0, 0, CONVERGED))
    recall(record, 0, problem)
    data = Data(Inputs({}, Sample({}, Z, y)), Response.learn(y), repeated=False)
    fit_terms(data, [Term.of(Feature.LEVEL), Term.of(Feature.SHARE, expert=1)])
