"""Binary fits and covariates under scikit-learn's scorers and splitters."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import GroupKFold, StratifiedKFold, cross_val_predict, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_classifiers_classes, check_estimator_cloneable

from penalized import (
    FlexibleMixtureRegression,
    InputError,
    MixtureClassifier,
    MixtureRegressor,
    WaveletMixtureRegression,
)

pytestmark = pytest.mark.filterwarnings("ignore::penalized.DataWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 8))
    age = rng.normal(size=120)
    signal = X[:, :4].sum(axis=1) + 2 * age
    table = pd.DataFrame(X).add_prefix("t").assign(age=age)
    return (
        table,
        signal + rng.normal(0, 0.3, 120),
        np.where(signal > rng.logistic(size=120), "b", "a"),
    )


def test_a_classifier_has_labels_scorers_and_stratified_folds(data):
    table, _, labels = data
    order = np.argsort(labels, kind="stable")  # Plain folds would then each hold one label.
    table = table.iloc[order]
    labels = labels[order]
    model = MixtureClassifier(WaveletMixtureRegression(1), covariates=["age"])
    scores = cross_validate(
        model, table, labels, cv=3, scoring=["roc_auc", "neg_log_loss", "accuracy"]
    )
    train, test = next(StratifiedKFold(3).split(table, labels))
    X = table.drop(columns="age")
    age = table[["age"]]
    own = WaveletMixtureRegression(1, family="binary").fit(
        X.iloc[train], labels[train], None, age.iloc[train]
    )
    chances = own.predict(X.iloc[test], age.iloc[test])
    assert scores["test_roc_auc"][0] == roc_auc_score(labels[test], chances) > 0.85
    assert scores["test_neg_log_loss"][0] == pytest.approx(-log_loss(labels[test], chances))
    assert scores["test_accuracy"][0] == np.mean((chances > 0.5) == (labels[test] == "b"))
    with pytest.raises(InputError, match="Only binary"):
        model.fit(table, np.arange(120) % 3)
    check_estimator_cloneable("MixtureClassifier", model)
    check_classifiers_classes("MixtureClassifier", MixtureClassifier(WaveletMixtureRegression(1)))


@pytest.mark.parametrize("make", [WaveletMixtureRegression, FlexibleMixtureRegression])
def test_a_binary_fit_has_probabilities_and_log_odds(data, make):
    table, _, labels = data
    assert not hasattr(make(), "predict_proba")
    model = make(1, family="binary").fit(table, labels)
    chances = model.predict(table)
    np.testing.assert_array_equal(model.predict_proba(table), np.c_[1 - chances, chances])
    np.testing.assert_allclose(model.decision_function(table), np.log(chances / (1 - chances)))


def test_covariates_in_x_reach_named_scorers_and_cross_val_predict(data):
    table, y, _ = data
    model = MixtureRegressor(WaveletMixtureRegression(1), covariates=["age"])
    assert cross_validate(model, table, y, cv=3, scoring="r2")["test_score"].min() > 0.95
    by_name = cross_val_predict(model, table, y, cv=3)
    by_place = cross_val_predict(model.set_params(covariates=[8]), table.to_numpy(), y, cv=3)
    np.testing.assert_allclose(by_place, by_name)
    with pytest.raises(InputError, match="no column 8"):
        model.fit(table, y)


def test_routed_groups_are_no_error_and_routed_covariates_point_to_the_wrapper(data):
    table, y, _ = data
    X = table.drop(columns="age")
    model = WaveletMixtureRegression(1)
    given = {"covariates": table[["age"]], "groups": np.arange(120) // 3}
    with sklearn.config_context(enable_metadata_routing=True):
        assert cross_validate(model, X, y, cv=GroupKFold(3), params=given)["test_score"].min() > -1
        with pytest.raises(InputError, match="use MixtureRegressor"):
            cross_val_predict(model, X, y, cv=GroupKFold(3), params=given)


def test_a_wrapper_records_all_the_columns_of_x(data):
    table, y, _ = data
    model = MixtureRegressor(WaveletMixtureRegression(1), covariates=["age"]).fit(table, y)
    assert model.n_features_in_ == 9
    assert model.feature_names_in_.tolist() == list(table.columns)
    model.set_params(covariates=()).fit(table.to_numpy()[:, :8], y)
    assert model.n_features_in_ == 8
    assert not hasattr(model, "feature_names_in_")


@pytest.mark.parametrize("method", ["predict_proba", "decision_function"])
@pytest.mark.parametrize("make", [WaveletMixtureRegression, FlexibleMixtureRegression])
def test_a_pipeline_routes_covariates_to_probabilities(data, make, method):
    table, _, labels = data
    X = table.drop(columns="age")
    age = table[["age"]]
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(make(1, family="binary")).fit(X, labels, covariates=age)
        found = getattr(pipeline, method)(X, covariates=age)
    np.testing.assert_array_equal(found, getattr(pipeline[-1], method)(X, age))


def test_a_frames_columns_serve_as_its_grid(data):
    table, y, _ = data
    X = table.drop(columns="age").set_axis([str(900 + 2 * k) for k in range(8)], axis=1)
    model = WaveletMixtureRegression(1).fit(X, y, grid=X.columns)
    np.testing.assert_array_equal(model.grid_, np.arange(900, 916, 2))


@pytest.mark.parametrize("levels", [list("abcd"), [1, 2, 3, 4]])
def test_a_response_of_four_categories_is_refused(data, levels):
    with pytest.raises(InputError, match="4 categories"):
        FlexibleMixtureRegression().fit(data[0], pd.Categorical(levels * 30))
