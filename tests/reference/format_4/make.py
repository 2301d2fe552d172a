"""How this folder was made, by release 0.4.0. It is a record, so do not run it again.

Between them, the files have refits, sites, days, known groups, described columns and an image
on tiles.
"""

import json

import numpy as np

from penalized import FlexibleMixtureRegression
from wbfmr_bayes import compare, save

rng, n = np.random.default_rng(0), 120
X, U, e = rng.normal(size=(n, 8)), rng.normal(size=(n, 1)), rng.normal(size=n)
s, u = X[:, :4].sum(axis=1) / 2, X[:, 4:].sum(axis=1) / 2
sites, days, arms = np.arange(n) % 12, np.arange(n), rng.choice(["placebo", "drug"], n)
images = (rng.random((n, 5, 5, 5)) < 0.3).repeat(6, 1).repeat(6, 2).repeat(6, 3)
STUDIES = {
    "sites": (X, s + rng.normal(size=12)[sites] + 0.3 * e, {"clusters": sites}),
    "days": (X, s + np.sin(days / 10) + 0.3 * e, {"time": days}),
    "trial": (X, s + (arms == "drug") * (u + U[:, 0]) + 0.3 * e, {"by": arms, "covariates": U}),
    "tiles": (images, images[:, 8, 8, 8] + 0.1 * e, {}),
}

arrays, texts = {}, {}
for name, (given, y, more) in STUDIES.items():
    model = FlexibleMixtureRegression().fit(given, y, **more)
    save(model, f"{name}.nc")
    arrays |= {f"{name} given {key}": value for key, value in more.items()}
    arrays[f"{name} X"] = given
    arrays[f"{name} y"] = y
    arrays[f"{name} mean"] = model.predict(given, **more)
    arrays[f"{name} interval"] = model.predict_interval(given, **more)
    arrays[f"{name} membership"] = model.membership(given, y, **more)
    texts[name] = model.summary()

hidden = rng.random(n) < 0.4
y = np.where(hidden, -s, s) + (arms == "drug") * u + 0.2 * e
result = compare(
    X,
    y,
    by=arms,
    better="higher",
    describe={"age": 50 + 5 * hidden + U[:, 0]},
    prior="sparse_laplace",
    n_resamples=0,
    num_chains=2,
    num_samples=200,
)
save(result, "groups.nc")
arrays["groups upper"] = result.coefficients.upper
arrays["groups rule"] = result.known_groups.rule.value
arrays["groups age"] = result.describe_groups().estimate
arrays["groups stability"] = result.stability.select_dtypes("number")

np.savez_compressed("expected.npz", **arrays)
with open("expected.json", "w") as file:
    json.dump(texts, file, indent=1)
