"""How this folder was made. It is a record, so do not run it again."""

import numpy as np
from wbfmr_bayes._posterior import thinned

from penalized import FlexibleMixtureRegression
from wbfmr_bayes import compare, save
from wbfmr_bayes._storage import bootstrap, posterior

rng = np.random.default_rng(0)
X, age = rng.normal(size=(160, 4, 4)), rng.normal(size=(160, 1))
s, high = X[:, :2, :2].mean(axis=(1, 2)) * 2, rng.random(160) < 1 / (1 + np.exp(-age[:, 0]))
y = s + 0.4 * s**2 + np.abs(age[:, 0]) + 2 * high + rng.normal(0, 0.2, 160)

model = FlexibleMixtureRegression().fit(X, y, covariates=age, gate=age)
save(model, "flexible.nc")

# So that a small result is stored as a large one is.
bootstrap.MANY_VALUES = posterior.MANY_VALUES = thinned._MOST_VALUES = thinned._FEWEST_DRAWS = 10
result = compare(X, y, n_components=2, j0=1, n_resamples=5, num_warmup=20, num_samples=10)
save(result, "compact.nc")
np.savez_compressed(
    "expected.npz",
    X=X,
    y=y,
    age=age,
    interval=model.predict_interval(X, age, gate=age),
    membership=model.membership(X, y, age, gate=age),
    upper=result.coefficients.upper,
)
