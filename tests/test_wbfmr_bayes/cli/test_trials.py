"""Known groups and described groups, from files to the report. The data are the tutorial's."""

import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from wbfmr_bayes import compare, load, save
from wbfmr_bayes._report.known import closest_rival

PAGE = (Path(__file__).parents[3] / "docs" / "trial.md").read_text()
SIMULATE, READ, DESCRIBE = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
FIT = ("fit", "trial.csv", "--response", "score", "--by", "arm", "--refits", 0, "--out", "out")


@pytest.fixture
def names(wbfmr):
    exec(SIMULATE, names := {})
    return names


@pytest.mark.slow
def test_the_trial_says_what_happens(wbfmr, names, monkeypatch):
    monkeypatch.setattr("wbfmr_bayes._storage.best_posterior.MANY_VALUES", 0)
    fit, predict = re.findall(r"^wbfmr (.*)", PAGE, re.MULTILINE)
    lines = wbfmr(*shlex.split(fit), "--prior", "sparse_laplace", "--resamples", 0).out.splitlines()
    assert lines[0].startswith("Does the curves’ effect differ by arm? Yes (p < 0.001).")
    assert "That is better than" in lines[0]
    assert lines[1].startswith("Are there hidden groups beyond arm? Not supported")

    regions = pd.read_csv("trial/regions.csv").query("group == 'drug minus placebo'")
    assert len(regions) > 0
    assert (regions.sign == 1).all()
    assert regions.start.min() >= 17
    exec(READ, names)
    truth = 1.2 / 8 * np.isin(np.arange(32), range(20, 28))
    band = names["band"]
    assert np.mean((band.lower <= truth + 1e-3) & (truth <= band.upper + 1e-3)) > 0.85
    written = pd.read_csv("trial/known_groups.csv").query("group == 'drug minus placebo'")
    assert_allclose(written.upper, band.upper[0], atol=1e-6)
    assert names["result"].to_html() == Path("trial/report.html").read_text()
    assert "contrast" in names["result"].best_posterior.diagnostics_.table.index

    wbfmr(*shlex.split(predict), "--out", "benefit.csv")
    table = pd.read_csv("benefit.csv")
    assert_frame_equal(table.drop(columns="id"), names["benefit"])
    summary = json.loads(Path("trial/summary.json").read_text())["known_groups"]
    assert summary["rule"][0]["value"] == names["known"].rule.value.iloc[0]


def test_levels_that_are_no_treatments_get_no_word_of_benefit(wbfmr, names):
    pd.read_csv("trial.csv").replace({"placebo": 0, "drug": 1}).to_csv("trial.csv", index=False)
    said = wbfmr(*FIT).out + Path("out/report.html").read_text()
    assert "The levels of arm are arm 0" in said
    assert not re.search("benefit|fitted rule", said)
    printed = wbfmr("predict", "out/fit.nc", "trial.csv")
    table = pd.read_csv(io.StringIO(printed.out))
    own = np.where(names["arm"] == "drug", table.prediction_1, table.prediction_0)
    assert_allclose(table.prediction, own)
    assert "only a difference" in printed.err

    pd.read_csv("patients.csv").assign(arm=[0, 1, 2, 1, 0]).to_csv("new.csv", index=False)
    refusal = wbfmr("predict", "out/fit.nc", "new.csv", expect=2).err
    assert "row 4, column 'arm': the model has not seen the category '2'" in refusal


@pytest.mark.parametrize(
    "cell, message", [("", "'arm': the value is missing"), ("Drug", "'Drug' has 1 subject")]
)
def test_a_missing_or_rare_level_is_refused(wbfmr, names, cell, message):
    table = pd.read_csv("trial.csv")
    table.loc[3, "arm"] = cell
    table.to_csv("trial.csv", index=False)
    assert message in wbfmr(*FIT, expect=2).err


def test_described_groups_are_reported_and_saved(names):
    quick = {"prior": (), "n_resamples": 0, "n_refits": 0}
    exec(
        DESCRIBE.replace("describe=columns", "describe=columns, **quick"), names := names | locals()
    )
    result = names["result"]
    table = result.describe_groups()
    assert list(table) == ["column", "level", "group", "estimate", "lower", "upper", "p_value"]
    gap = result.describe_groups(gaps=True).iloc[0]
    assert gap.lower < 5 < gap.upper
    said = result.summary(brief=True)
    assert re.search(r"They differ in age \(means of .*\) and relapse \(True in 22% and 60%", said)
    assert "relapse: share of True" in result.to_html()
    save(result, "fit.nc")
    assert_frame_equal(load("fit.nc").describe_groups(), table)
    with pytest.warns(UserWarning, match="gaps in y may be overstated"):
        result.describe_groups({"y": names["y"]})


def test_a_pattern_describes_the_columns_that_have_no_role(wbfmr, names):
    table = pd.read_csv("trial.csv").assign(age=np.r_[np.nan, np.arange(199.0)])
    table.loc[5, "score"] = np.nan
    table.to_csv("trial.csv", index=False)
    wbfmr(*FIT, "--describe", "*")
    (row,) = pd.read_csv("out/description.csv").itertuples()
    assert row.estimate == pytest.approx(table.age.drop(5).mean())
    assert "matches no column" in wbfmr(*FIT, "--describe", "sex", "--force", expect=2).err


def test_a_fitted_em_cannot_take_known_groups(em, smooth):
    with pytest.raises(ValueError, match="give an unfitted em"):
        compare(smooth.X, smooth.y, em=em, by=smooth.labels)


@pytest.mark.slow
def test_a_response_of_labels_needs_its_event_before_it_can_be_better(wbfmr, names):
    table = pd.read_csv("trial.csv")
    table["score"] = np.where(table.score > 0, "cured", "relapsed")
    table.to_csv("trial.csv", index=False)
    flags = (*FIT[:6], "--family", "binary", "--better", "higher", "--out", "out")
    assert "--event 'cured' or 'relapsed'" in wbfmr(*flags, expect=(1, 2)).err
    said = wbfmr(*flags, "--event", "cured").out
    assert "held-out probability that score is 'cured' of" in said


@pytest.mark.parametrize("error, rival, is_clear", [(0.12, "B", False), (0.02, "A", True)])
def test_a_rule_is_set_beside_the_level_that_keeps_it_from_being_clear(error, rival, is_clear):
    levels = pd.DataFrame({"gain": [0.06, 0.15], "gain_se": [0.02, error]}, ["A", "B"])
    row, found = closest_rival(levels, 100)
    assert (row.name, found) == (rival, is_clear)
