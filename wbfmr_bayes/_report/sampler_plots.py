"""Plots of one posterior's chains, and of its checks."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.stats import rankdata

from penalized._inference import colour
from wbfmr_bayes._report.canvas import MOST_MARKS, Picture, new_figure
from wbfmr_bayes._report.figure_names import FigureName
from wbfmr_bayes._result.loo import PointwiseLoo, unshifted
from wbfmr_bayes._samplers.common.posterior import Posterior

_FEWEST_DRAWS = 20
_MOST_COMPONENTS = 3
_REPLICATES = 50
# Each chain is thinned to at most this many draws for its rank plot and its trace plot.
_RANKED = 100
_TRACED = 250
# Kolmogorov's statistic stays under this 99 times in 100.
_KOLMOGOROV = 1.63


def sampler_pictures(post: Posterior, loo: PointwiseLoo | None) -> list[Picture]:
    """Return the pictures of a posterior's chains and checks, or none if it has too few draws.

    The page uses their alternative texts as captions too.
    """
    idata = unshifted(post.idata)
    if idata["posterior"].sizes["draw"] < _FEWEST_DRAWS:
        return []
    return [_chain_picture(post, idata), *_check_pictures(post, idata, loo)]


def _chain_picture(post: Posterior, idata: xr.DataTree) -> Picture:
    """Return trace plots, and with several chains rank plots, of up to two scalars by component."""
    C = min(len(post.scalars["weight"]), _MOST_COMPONENTS)
    n_chains = idata["posterior"].sizes["chain"]
    level = "level" if "level" in post.scalars else "intercept"
    first = "sigma" if np.ptp(post.draws.sigmas) else level
    names = list(dict.fromkeys([first, "weight" if C > 1 else level]))
    figure, axes = new_figure(10.4, 1.9 * C, C, len(names) * min(n_chains, 2))
    for r, row in enumerate(axes):
        for k, name in enumerate(names):
            draws = idata["posterior"].dataset[name].values[:, :, r]
            kept = np.arange(0, draws.shape[1], -(-draws.shape[1] // _TRACED))
            _draw_lines(row[k], kept, draws[:, kept], 0.6)
            row[k].set(title=f"Trace of {name} {r}", xlabel="Draw")
            if n_chains > 1:
                _draw_ranks(row[len(names) + k], draws[:, :: -(-draws.shape[1] // _RANKED)])
                row[len(names) + k].set(title=f"Ranks of {name} {r}", xlabel="Share of all draws")
    caption = "Thinned draws, by chain. The traces should overlap, without drift."
    if n_chains > 1:
        caption += (
            " Ranks show a chain’s distribution function less that of all chains: a line that "
            "leaves the grey band marks a chain that differs, or that mixes slowly."
        )
    return Picture(FigureName.CHAINS.format(prior=post.prior), figure, caption)


def _draw_ranks(ax: Axes, draws: np.ndarray) -> None:
    """Plot each chain's distribution function of ranks, minus the uniform one.

    The grey band is the 99% limit of Kolmogorov's statistic for independent draws.
    """
    n_chains, n_draws = draws.shape
    shares = np.linspace(0, 1, 51)
    ranks = rankdata(draws).reshape(draws.shape) / draws.size
    reach = _KOLMOGOROV * np.sqrt((1 - 1 / n_chains) / n_draws)
    ax.axhspan(-reach, reach, color="0.92", zorder=0)
    _draw_lines(ax, shares, (ranks[..., None] <= shares).mean(axis=1) - shares, 1.0)


def _draw_lines(ax: Axes, x: np.ndarray, rows: np.ndarray, width: float, shade: str = "") -> None:
    """Plot each of `rows` against `x`, in the colour `shade` or else in a colour for each row."""
    shades = shade or [colour(c) for c in range(len(rows))]
    points = np.stack(np.broadcast_arrays(x, rows), axis=-1)
    ax.add_collection(LineCollection(list(points), colors=shades, linewidths=width, alpha=0.7))
    ax.autoscale_view()


def _check_pictures(post: Posterior, idata: xr.DataTree, loo: PointwiseLoo | None) -> list[Picture]:
    """Return one picture with whichever checks apply, or an empty list if none does.

    The checks are the replicated responses, the Pareto k values, and the energy of NUTS.
    """
    shown = [not post.mixture.layout.is_binary, loo is not None, post.sampler == "nuts"]
    if not any(shown):
        return []
    figure, (row,) = new_figure(10.4, 2.9, 1, sum(shown))
    axes = iter(row)
    captions = []
    if shown[0]:
        _draw_replicates(next(axes), idata)
        captions.append("The response (black) should lie among the replicated data sets.")
    if loo is not None:
        ax = next(axes)
        k = loo.pareto_k.values
        ax.plot(k, ".", color=colour(0), markersize=4, rasterized=len(k) > MOST_MARKS)
        ax.axhline(loo.good_k, color="0.4", linestyle=":")
        ax.set(title="Pareto k", xlabel="Subject")
        captions.append("Above the dotted line, leave-one-out is unreliable for a subject.")
    if shown[2]:
        ax = next(axes)
        energy = idata["sample_stats"].dataset["energy"].values
        for values in (energy - energy.mean(), np.diff(energy)):
            ax.hist(values.ravel(), 30, density=True, histtype="stepfilled", alpha=0.5)
        ax.set(title="Energy, and its steps", yticks=[])
        captions.append("The two distributions of energy should be about equally wide.")
    return [Picture(FigureName.CHECKS.format(prior=post.prior), figure, " ".join(captions))]


def _draw_replicates(ax: Axes, idata: xr.DataTree) -> None:
    """Plot the response's empirical distribution function over those of replicated data sets."""
    y = np.sort(idata["observed_data"].dataset["y"].values)
    replicates = idata["posterior_predictive"].dataset["y"].values.reshape(-1, len(y))
    replicates = replicates[:: max(1, len(replicates) // _REPLICATES)]
    # A replicate far out in the tails would squeeze the rest into a line.
    reach = np.ptp(y) / 4
    ends = np.clip([replicates.min(), replicates.max()], y[0] - reach, y[-1] + reach)
    x = np.linspace(min(ends[0], y[0]), max(ends[1], y[-1]), 120)
    shares = [np.searchsorted(np.sort(one), x, "right") / len(y) for one in (y, *replicates)]
    _draw_lines(ax, x, np.array(shares[1:]), 0.5, "#7FB8D8")
    ax.plot(x, shares[0], color="black", linewidth=1.4)
    ax.set(title="Distribution function", xlabel="Response")
