"""Files with codes, dates, typing errors and curves of unequal length, and what is said of them."""

import io
import json
import re
import shlex
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import savgol_filter

from penalized import InputError
from penalized._data import likely_codes, parse_steps
from wbfmr_bayes import load
from wbfmr_bayes._reading import Request, read_dataset, read_new_subjects

FILES = Path(__file__).parents[2] / "reference" / "ordinary"
QUICK = ("--refits", 0, "--out", "out", "--force")
FIT = ("--response", "y", "--id", "id", *QUICK)
STAYS = {"response": "y", "id": "id", "position": "day", "value": "score"}


@pytest.fixture(autouse=True)
def files(wbfmr):
    shutil.copytree(FILES, ".", dirs_exist_ok=True)


def read(name, **flags):
    return read_dataset(Path(name), Request(**flags))


def likely_flags(wbfmr, *words):
    return shlex.split(re.search("Likely flags: (.*)", wbfmr("inspect", *words).out)[1])


def predictions(printed):
    return pd.read_csv(io.StringIO(printed.out))


@pytest.mark.parametrize(("name", "code"), [("rating_9.csv", 9), ("response_minus99.csv", -99)])
def test_a_code_is_named_and_gives_no_groups(wbfmr, name, code):
    said = wbfmr("fit", name, *FIT).err
    assert f"--missing-value {code}" in said
    result = load("out/fit.nc")
    assert result.evidence.verdict != "supported"
    assert result.evidence.codes == (code,)
    assert not any("--floor" in note or "--ceiling" in note for note in result.warnings)

    y = pd.read_csv(name).y
    data = read(name, response="y", missing_values=(f"y={code}",))
    assert_array_equal(data.y, y[y != code])
    again = read_new_subjects(Path(name), data.source, Request())
    assert_array_equal(np.isnan(again.y), y == code)


@pytest.mark.parametrize(
    ("y", "codes"),
    [
        ([0, 1, 0, 1, 9, 9], (9,)),
        ([1, 2, 3, 4, 5, 98, 99], (99, 98)),
        ([-1, -1, 20, 25, 31, 33], (-1,)),
        ([0, 1, 2, 3, 4, 5, 6, 7, 9, 9], ()),
        ([1, 2, 3, 4, 5, 9], ()),
        ([1, 2, 3, 4, 5, 12, 12], ()),
        ([0, 9, 9, 0], ()),
        ([*range(1, 8), 9, 9], (9,)),
        ([*range(30, 50), -9, -8, -7, -1], (-9, -8, -7, -1)),
        ([*range(30, 50), -999, -999, 999, 999], (-999, 999)),
        ([*range(30, 50), 99, 999], (999, 99)),
        ([*range(30, 50), 9999999, 9999999], (9999999,)),
        ([1, 2, 3, 1, 2, 7, 8, 9, 9], ()),
    ],
)
def test_only_values_that_recur_and_stand_apart_are_codes(y, codes):
    assert likely_codes(np.array(y, float)) == codes


def test_a_status_is_the_reverse_of_censoring():
    death = pd.read_csv("status.csv").death
    data = read("status.csv", response="months", status="death")
    assert_array_equal(data.censored, 1 - death)
    assert data.notes == []
    assert_array_equal(
        read_new_subjects(Path("status.csv"), data.source, Request()).censored, 1 - death
    )
    (note,) = read("status.csv", response="months", censored="death").notes
    assert "--status death" in note
    pd.read_csv("status.csv").assign(death=death + 1).to_csv("coded.csv", index=False)
    with pytest.raises(InputError, match=r"is '2', and must be 1 \(the event was seen"):
        read("coded.csv", response="months", status="death")


def test_predict_names_the_row_of_the_file_that_it_doubts(wbfmr):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 32)).cumsum(axis=1)
    table = pd.DataFrame(X).add_prefix("t")
    table["y"] = np.tanh(X[:, 8:16].mean(axis=1) / 2) + rng.normal(0, 0.1, 200)
    table.to_csv("bent.csv", index_label="id")
    wbfmr("fit", "bent.csv", *FIT)
    assert "Do not rely" not in wbfmr("predict", "out/fit.nc", "bent.csv").err
    table.iloc[3, :32] = 5 * X[table.y > 0.9].mean(axis=0)
    table.to_csv("odd.csv", index_label="id")
    assert "for row 5 (subject 3)." in wbfmr("predict", "out/fit.nc", "odd.csv").err


def test_a_slipped_decimal_point_is_named_and_spoils_no_prediction(wbfmr):
    table = pd.read_csv("typo_train.csv")
    assert f"(subject {table.id[table.y.idxmax()]})" in wbfmr("fit", "typo_train.csv", *FIT).err
    printed = wbfmr("predict", "out/fit.nc", "typo_new.csv")
    new = predictions(printed)
    y = pd.read_csv("typo_new.csv").y
    errors = new.prediction - y
    rmse = np.sqrt(np.mean(errors**2))
    assert rmse < 0.7 * y.std()
    assert new.prediction.between(new.lower, new.upper).all()
    assert f"RMSE {rmse:.3g}, bias {errors.mean():+.2g}" in printed.err
    assert f"R² {1 - rmse**2 / y.var(ddof=0):.2f}" in printed.err
    assert f"intervals hold {y.between(new.lower, new.upper).mean():.0%}" in printed.err


def test_a_yes_or_no_is_scored_by_its_auc(wbfmr):
    table = pd.read_csv("t1_to_t16.csv")
    table.assign(y=np.where(table.y > 0, "ill", "well")).to_csv("ill.csv", index=False)
    wbfmr("fit", "ill.csv", *FIT, "--family", "binary", "--event", "ill", "--components", 1)
    printed = wbfmr("predict", "out/fit.nc", "ill.csv")
    chances = predictions(printed).prediction.to_numpy()
    area = np.mean(chances[table.y > 0][:, None] > chances[table.y <= 0])
    assert area > 0.7
    assert f"AUC {area:.2f}" in printed.err

    table.assign(y=1 + (table.y > 0)).to_csv("coded.csv", index=False)
    wbfmr("fit", "coded.csv", *FIT, "--components", 1)
    printed = wbfmr("predict", "out/fit.nc", "coded.csv")
    brier = np.mean((predictions(printed).prediction - 1 - (table.y > 0)) ** 2)
    assert f"Brier score {brier:.3f}" in printed.err
    assert "is a mean response" in printed.err


def test_curves_of_unequal_length_can_each_take_their_own_span():
    assert "--own-span" in read("stays.csv", **STAYS).notes[0]
    data = read("stays.csv", **STAYS, own_span=True)
    assert data.notes == []
    for curve, (_, own) in zip(data.X, pd.read_csv("stays.csv").groupby("id"), strict=True):
        days = own.day.min() + data.grid * np.ptp(own.day)
        assert_allclose(curve, np.interp(days, own.day, own.score), atol=1e-9)
    assert_allclose(read_new_subjects(Path("stays.csv"), data.source, Request()).X, data.X)


def test_the_days_before_each_event_become_its_curve(wbfmr):
    flags = likely_flags(wbfmr, "nests.csv", "--join", "weather_daily.csv")
    assert flags[-2:] == ["--days-before", "365"]
    swapped = wbfmr("inspect", "weather_daily.csv", "--join", "nests.csv", expect=2)
    assert "give nests.csv first" in swapped.err

    data = read("nests.csv", response="mass", join="weather_daily.csv", days_before=30, time="date")
    weather = pd.read_csv("weather_daily.csv", index_col=0, parse_dates=True, dayfirst=True).temp
    dates = pd.to_datetime(pd.read_csv("nests.csv").date, dayfirst=True)
    assert_array_equal(data.grid, np.arange(-30, 0))
    assert_array_equal(data.X, [weather[:date].iloc[-31:-1] for date in dates])
    assert_array_equal(pd.to_datetime(data.time), dates)
    assert data.source.axes == {"curve": "Days from the event"}
    again = read_new_subjects(Path("nests.csv"), data.source, Request(join="weather_daily.csv"))
    assert_array_equal(again.X, data.X)


def test_dates_that_could_be_read_two_ways_are_refused():
    Path("days.csv").write_text("date,t\n" + "".join(f"0{k}/02/2020,{k}\n" for k in range(1, 9)))
    Path("events.csv").write_text("date,y\n06/02/2020,1\n07/02/2020,2\n")
    with pytest.raises(InputError, match="the day or the month could come first"):
        read("events.csv", response="y", join="days.csv", days_before=3)


def test_inspect_offers_positions_images_and_bids_ids(wbfmr):
    assert "--position freq --value power" in " ".join(likely_flags(wbfmr, "long_freq.csv"))
    pd.read_csv("long_freq.csv").rename(columns={"freq": "depth"}).to_csv("deep.csv", index=False)
    assert "--position depth --value power" in " ".join(likely_flags(wbfmr, "deep.csv"))
    paired = wbfmr("inspect", "bids_curves.csv", "--join", "bids_scores.csv").out
    assert "Paired 40 ids" in paired
    assert "--id id" in paired

    for k in range(5):
        nibabel.save(nibabel.Nifti1Image(np.full((4, 4, 4), 1.0 + k), np.eye(4)), f"{k}.nii.gz")
    scans = {"scan": [f"{k}.nii.gz" for k in range(5)], "y": [3, 1, 4, 1, 5]}
    pd.DataFrame(scans).to_csv("scans.csv", index=False)
    assert likely_flags(wbfmr, "scans.csv") == ["--response", "y", "--images", "scan"]

    mask = np.indices((4, 4, 4))[0] < 2
    np.save("mask.npy", mask + np.random.default_rng(0).normal(0, 1e-9, mask.shape))
    data = read("scans.csv", response="y", images="scan", mask="mask.npy")
    assert_array_equal(data.mask, mask)
    assert data.notes == ["In the mask mask.npy, 32 voxels are all but 0, and were left out."]


def test_one_run_of_numbered_names_is_the_curve():
    assert_array_equal(
        read("t1_to_t16.csv", response="y").X, pd.read_csv("t1_to_t16.csv").iloc[:, 3:]
    )


def test_where_takes_either_value_and_is_named_at_prediction():
    table = pd.read_csv("t1_to_t16.csv").assign(tract=list("ABC") * 40, half=[1, 2] * 60)
    table.to_csv("tracts.csv", index=False)
    data = read("tracts.csv", response="y", where=("tract=A", "half=1", "tract=B"), missing="drop")
    assert_array_equal(data.y, table.query("tract != 'C' and half == 1").y)
    (note,) = read_new_subjects(Path("tracts.csv"), data.source, Request()).notes
    assert "made with --where tract=A --where half=1 --where tract=B --missing drop, and" in note
    chosen = Request(where=("half=2",), missing="drop")
    assert read_new_subjects(Path("tracts.csv"), data.source, chosen).notes == []


@pytest.mark.parametrize(
    ("name", "axis"),
    [
        ("{}nm", "Position (nm)"),
        ("wavelength {} (nm)", "wavelength (nm)"),
        ("day_{}", "day"),
        ("cca_{}", ""),
    ],
)
def test_an_axis_has_the_name_and_unit_in_the_header(name, axis):
    table = pd.read_csv("t1_to_t16.csv")
    table.rename(columns={f"t{k}": name.format(k) for k in range(17)}).to_csv("a.csv", index=False)
    assert list(read("a.csv", response="y").source.axes.values()) == [axis]


def test_a_range_and_preprocessing_are_stored_and_applied(wbfmr):
    table = pd.read_csv("t1_to_t16.csv")
    cut = table.loc[:, "t2":"t14"]
    scaled = cut.sub(cut.mean(axis=1), axis=0).div(cut.std(axis=1), axis=0)
    by_hand = pd.DataFrame(savgol_filter(scaled, 5, 2, deriv=1), columns=cut.columns)
    by_hand.assign(y=table.y, id=table.id).to_csv("by_hand.csv", index=False)
    wbfmr("fit", "by_hand.csv", *FIT)
    expected = predictions(wbfmr("predict", "out/fit.nc", "by_hand.csv")).prediction

    printed = wbfmr("fit", "t1_to_t16.csv", *FIT, "--range", "2:14", "--preprocess", "snv,d1:5")
    assert "functions are of the processed curves" in printed.out
    assert "functions are of the processed curves" in Path("out/report.html").read_text()
    again = wbfmr("predict", "out/fit.nc", "t1_to_t16.csv")
    assert "Warning" not in again.err
    assert_allclose(predictions(again).prediction, expected, atol=1e-6)
    assert_allclose(load("out/fit.nc").best.predict(cut), expected, atol=1e-6)
    assert expected.std() > 0.3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--preprocess", "msc"), "takes snv, smooth, d1 and d2"),
        (("--preprocess", "d2:4"), "must be odd"),
        (("--preprocess", "d2:21"), "longer than X, which has 16"),
        (("--range", "40:50"), "leaves 0 points"),
        (("--range", "4-5"), "must be two positions"),
        (("--missing-value", "none"), "takes a number"),
        (("--own-span",), "is for curves of unequal length"),
        (("--days-before", "5"), "needs --join"),
    ],
)
def test_a_bad_value_of_a_flag_is_explained(wbfmr, flags, message):
    assert message in wbfmr("fit", "t1_to_t16.csv", *FIT, *flags, expect=2).err


def test_a_derivative_is_in_the_units_of_an_even_grid():
    grid = np.linspace(900, 1000, 41)
    (step,) = parse_steps("d2")
    assert_allclose(step.apply("X", 3 * grid[None] ** 2, grid), 6)
    with pytest.raises(InputError, match="need an even grid"):
        step.apply("X", grid[None], grid**9)


def test_the_terminal_warns_only_of_what_needs_action(wbfmr):
    printed = wbfmr("fit", "typo_new.csv", *FIT)
    assert "Not supported" in printed.out
    assert "Warning" not in printed.err
    notes = json.loads(Path("out/summary.json").read_text())["warnings"]
    assert not any("Hidden groups" in note for note in notes)
    assert printed.err.count("on the methods compared") == bool(notes)
    first = wbfmr("compare", "--help").out.split("More columns")[0]
    assert 5 < len(re.findall(r" --\w", first)) < 14
