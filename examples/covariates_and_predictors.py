"""Two curves on different grids and in different units, with a number and a category beside."""

import numpy as np
import pandas as pd

from penalized import WaveletMixtureRegression, bootstrap

rng = np.random.default_rng(0)
n = 300
grid = {"spectrum": np.linspace(850, 1050, 100), "profile": np.linspace(0, 1, 40)}
X = {
    "spectrum": 0.002 * rng.normal(size=(n, 100)).cumsum(axis=1),
    "profile": 5 * rng.normal(size=(n, 40)),
}
covariates = pd.DataFrame({"age": rng.normal(50, 10, n), "site": rng.choice(["a", "b"], n)})
truth = {
    "spectrum": np.outer([1, -1], np.sin((grid["spectrum"] - 850) * np.pi / 100)),
    "profile": np.outer([0, 4], np.exp(-(((grid["profile"] - 0.5) / 0.15) ** 2))),
}
effects = np.array([[0.05, 1.0], [-0.1, 0.0]])  # Of age and of site b, in each component.

labels = (rng.random(n) < 0.35).astype(int)
y = sum(np.trapezoid(X[name] * truth[name][labels], grid[name]) for name in X)
y += (np.column_stack([covariates.age, covariates.site == "b"]) * effects[labels]).sum(axis=1)
y += 7.5 * labels + rng.normal(0, 0.15, n)

em = WaveletMixtureRegression(n_jobs=-1).fit(X, y, grid, covariates)
print(em.summary(), end="\n\n")
print(bootstrap(em, X, y, covariates, n_resamples=200).intervals().loc[em.covariate_names_])
print("True effects of age and site b:", effects.tolist())
for name in X:
    error = np.linalg.norm(em.coef_functions_[name] - truth[name]) / np.linalg.norm(truth[name])
    print(f"Relative error of the functions of {name}: {error:.2f}")
