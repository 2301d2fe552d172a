"""When chains are lengthened, and which lengths are the user's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning

from wbfmr_bayes import BayesianWaveletMixture, Diagnostics, compare, load, save
from wbfmr_bayes._samplers.common import lengthening
from wbfmr_bayes._samplers.common.budget import FailedRun, Purpose, Stop, is_hopeless, next_thinning


def failed(thinning, ess, r_hat=1.0, **others):
    table = pd.DataFrame({"r_hat": [r_hat], "ess_bulk": [ess], "ess_tail": [ess]})
    return FailedRun(thinning, Diagnostics(table, None, None, **others))


@pytest.mark.parametrize(
    "runs, expected",
    [
        ([failed(1, 50)], 2),
        ([failed(1, 50), failed(2, 45)], 4),
        ([failed(1, 50), failed(2, 45), failed(4, 160)], 8),
        ([failed(1, 50), failed(2, 90), failed(4, 60)], Stop.NO_HELP),
        ([failed(1, 50), failed(2, 90, several_modes=True)], Stop.NO_HELP),
        ([failed(1, 900, crowded=True)], Stop.NO_HELP),
        ([failed(1, 6, r_hat=3.0)], Stop.OVER_BUDGET),
        ([failed(16, 300)], Stop.OVER_BUDGET),
    ],
)
def test_chains_double_while_that_helps(runs, expected):
    assert next_thinning(runs, affordable=10, carries_over=True) == expected


@given(st.lists(st.floats(4, 399), min_size=12, max_size=12), st.floats(0, 500), st.booleans())
def test_lengthening_ends_within_the_budget(sizes, budget, carries_over):
    runs = []
    thinning = 1
    spent = 0
    for ess in sizes:
        runs.append(failed(thinning, ess))
        thinning = next_thinning(runs, budget - spent, carries_over)
        if isinstance(thinning, Stop):
            break
        spent += thinning / 2 if carries_over else thinning
    assert isinstance(thinning, Stop)
    assert spent <= budget


def test_a_posterior_that_runs_out_of_budget_says_so(em, smooth, monkeypatch, tmp_path):
    post = BayesianWaveletMixture("sparse_laplace", num_warmup=0, num_samples=500)
    with monkeypatch.context() as patch:
        patch.setattr(Purpose, "budget", lambda *_: 0.0)
        with pytest.warns(ConvergenceWarning, match="more work than a run spends"):
            post.fit(smooth.X, smooth.y, init=em)
    save(post, tmp_path / "fit.nc")
    assert "at 1 sweep a draw" in load(tmp_path / "fit.nc").summary()


def test_a_trial_is_hopeless_only_if_a_whole_run_would_fall_far_short():
    assert is_hopeless(failed(1, 5, r_hat=2.0).checks, share=0.15)
    assert not is_hopeless(failed(1, 20, r_hat=1.2).checks, share=0.15)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_costly_chains_stop_after_a_hopeless_trial_and_otherwise_give_the_same_draws(
    em, smooth, monkeypatch, tmp_path
):
    def twin(**lengths):
        options = {"prior": "laplace", "n_resamples": 0, "n_refits": 0, "num_chains": 2}
        result = compare(smooth.X, smooth.y, em=em, **options, **lengths)
        return result.posteriors["laplace"]

    monkeypatch.setattr(Purpose, "budget", lambda *_: 0.0)
    tried = twin()
    monkeypatch.setattr(lengthening, "is_hopeless", lambda *_: True)
    written = twin(num_samples=1000)
    assert len(written.draws_) == 2000
    np.testing.assert_array_equal(tried.band().upper, written.band().upper)

    save(twin(), tmp_path / "fit.nc")
    stopped = load(tmp_path / "fit.nc")
    assert len(stopped.draws_) == 300
    assert "stopped in their warm-up" in stopped.summary()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_warmup_that_is_written_out_is_honoured_even_if_it_is_the_default(em, smooth, tmp_path):
    short = {"prior": "laplace", "n_resamples": 0, "num_chains": 2, "num_samples": 4}
    for written, used in (({}, 200), ({"num_warmup": 1000}, 1000)):
        result = compare(smooth.X, smooth.y, em=em, n_refits=0, **short, **written)
        save(result.posteriors["laplace"], tmp_path / "fit.nc")
        again = load(tmp_path / "fit.nc").fit(smooth.X, smooth.y, init=em)
        assert result.posteriors["laplace"].idata_.attrs["warmup"] == used
        assert again.idata_.attrs["warmup"] == used
        assert ("num_warmup=1000" in result.to_html()) == bool(written)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::penalized.DataWarning")
def test_the_twin_converges_where_the_verdict_rejects_its_components():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 8))
    result = compare(
        X, X[:, :4].sum(axis=1) + 2 * rng.lognormal(size=150), n_resamples=0, n_refits=0
    )
    assert result.best.n_groups_ < result.em.n_components_
    twin = result.posteriors["laplace"]
    assert twin.converged_
    assert len(twin.draws_) == 4000
