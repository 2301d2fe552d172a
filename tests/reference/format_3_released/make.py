"""How this folder was made, by commit 332c117. It is a record, so do not run it again.

Between them, the files have every kind of term that is commonly saved, the best model's posterior,
and the brief chains that this release gave a model which the verdict rejected.
"""

import json

import numpy as np

from penalized import FlexibleMixtureRegression
from wbfmr_bayes import compare, save

rng, n = np.random.default_rng(0), 240
X, U = rng.normal(size=(n, 8)), rng.normal(size=(n, 2))
s, u, w = X[:, :4].sum(axis=1) / 2, X[:, 4:].sum(axis=1) / 2, X[:, 7]
a, b, e, g = *U.T, rng.normal(size=n), rng.random(n) < 0.4
ids, time = np.arange(n) // 4, np.tile(np.arange(4.0), n // 4)[:, None]
level, slope = rng.normal(size=(2, n // 4))[:, ids]
exposure, ends = rng.uniform(2, 8, n), rng.uniform(0.5, 10, n)
times = np.exp(1 + 0.6 * s + 0.3 * e)
rates = exposure * np.exp(1 + 0.6 * s) * rng.gamma(5, 0.2, n) * (rng.logistic(size=n) > 2 * u - 1)
gated = rng.logistic(size=n) < 2 * a
STUDIES = {
    "covariates": (s * (1 + 0.5 * a) + a * b + b**2 + 0.2 * e * np.exp(a / 2), {"covariates": U}),
    "part": (2 * s + u + 1.5 * g * w + 2 * g + g * a + 0.2 * e, {"covariates": U}),
    "gate": (np.where(gated, s, u) + b + 0.2 * e, {"gate": U}),
    "switch": (np.where(a > 0, s + 3, -s) + 0.2 * e, {"covariates": U}),
    "counts": (rng.poisson(rates), {"exposure": exposure}),
    "times": (np.minimum(times, ends), {"censored": times > ends}),
    "visits": (s + level + (level + slope) * time[:, 0] / 2 + 0.3 * e, {"covariates": time}),
}
STUDIES["visits"][1]["subjects"] = ids

arrays, texts = {"X": X}, {}
for name, (y, more) in STUDIES.items():
    model = FlexibleMixtureRegression().fit(X, y, **more)
    save(model, f"{name}.nc")
    known = {key: value for key, value in more.items() if key != "censored"}
    arrays |= {f"{name} given {key}": value for key, value in more.items()}
    arrays[f"{name} y"] = y
    arrays[f"{name} mean"] = model.predict(X, **known)
    arrays[f"{name} interval"] = model.predict_interval(X, **known)
    arrays[f"{name} membership"] = model.membership(X, y, **more)
    texts[name] = model.summary()

y = np.exp(0.7 * s + 0.3 * e)[:100] - 2
result = compare(X[:100], y, j0=0, n_resamples=20, num_chains=2, num_samples=60)
save(result, "bent.nc")
arrays["bent upper"] = result.coefficients.upper
arrays["bent link"] = result.best_posterior.link().estimate
texts["bent"] = "\n".join(result.summary(brief=True).splitlines()[:5])

y = np.where(rng.logistic(size=n) < 3 * X[:, 7], s + 3, -s) + 0.2 * e
result = compare(X, y, j0=0, gate_curves=True, n_resamples=0, prior=())
save(result, "regimes.nc")
texts["regimes"] = "\n".join(result.summary(brief=True).splitlines()[:5])

np.savez_compressed("expected.npz", **arrays)
with open("expected.json", "w") as file:
    json.dump(texts, file, indent=1)
