"""The main job on simulated data: fit, compare, and write a report."""

from penalized import simulate
from wbfmr_bayes import compare, save

data = simulate("smooth", n_samples=100, n_points=128, r2=0.9, random_state=0)
result = compare(data.X, data.y, grid=data.grid)

print(result.em.summary(), result.summary(), sep="\n\n")
result.to_html("report.html")
save(result, "fit.nc")
