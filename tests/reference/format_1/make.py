"""How this folder was made, by version 0.1.0. It is a record: do not run it again."""

import json
import shutil
import subprocess
import tempfile

import numpy as np
import pandas as pd

from penalized import simulate
from wbfmr_bayes import load

data, rng = simulate("smooth", 60, 12, 0.98, random_state=0), np.random.default_rng(0)
covariates = pd.DataFrame({"site": rng.choice(["a", "b"], 60)})
table = pd.DataFrame(data.X.round(4), columns=range(1, 13))
table.assign(y=data.y.round(5), site=covariates.site).to_csv("data.csv", index=False)
flags = "--covariate site --components 2 --j0 1 --adaptive --shifts 2 --resamples 20"
with tempfile.TemporaryDirectory() as out:
    command = f"wbfmr compare data.csv --response y {flags} --chains 2 --warmup 50 --draws 10"
    subprocess.run([*command.split(), "--out", out], check=True)
    shutil.copy(f"{out}/fit.nc", "fit.nc")

result = load("fit.nc")
fits = {"em": result.em, **result.posteriors}
expected = {
    "predictions": {k: fit.predict(table.values, covariates).tolist() for k, fit in fits.items()},
    "estimates": result.coefficients.estimate.tolist(),
    "upper": result.coefficients.upper.tolist(),
}
with open("expected.json", "w") as file:
    json.dump(expected, file)
