"""ArviZ's convergence diagnostics of a posterior, and the verdict on them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np
import pandas as pd
import xarray as xr

from penalized._data import Layout
from penalized._inference import name_scalars
from wbfmr_bayes._samplers.common.inference_data import (
    GATE_FUNCTION,
    KNOWN_FUNCTION,
    from_user_scale,
    functions_in,
)
from wbfmr_bayes._samplers.common.screen import worst_points

RHAT_LIMIT = 1.01
FAR_APART = 1.1
ESS_TARGET = 400
BFMI_LIMIT = 0.3
# A larger function is checked at this many points, evenly spread.
MOST_POINTS = 1024
_FEW_POINTS = 8
_FEW_DRAWS = 40


@dataclass(frozen=True)
class Diagnostics:
    """The convergence diagnostics of a posterior's chains.

    Attributes
    ----------
    table : DataFrame
        By parameter and component: `r_hat`, `ess_bulk`, `ess_tail`, `mcse` (of the mean, in the
        parameter's units) and `mcse_ratio` (over the posterior sd). A function has its worst value
        over the grid. Shifts of the basis are different posteriors, so each is checked alone, and
        the worst is given.
    divergences : int or None
        The number of divergent transitions, or None if the sampler is not NUTS.
    bfmi : float or None
        The smallest Bayesian fraction of missing information of any chain; likewise only for NUTS.
    several_modes : bool
        Whether the chains have each settled, on different weights or sigmas of the components.
    crowded : bool
        Whether a component ever had as many atoms as the dictionary's sampler has room for.
    """

    table: pd.DataFrame
    divergences: int | None
    bfmi: float | None
    several_modes: bool = False
    crowded: bool = False

    @cached_property
    def r_hat(self) -> float:
        """The largest R-hat; NaN with one chain."""
        return float(self.table["r_hat"].max())

    @cached_property
    def ess(self) -> float:
        """The smallest bulk or tail effective sample size."""
        return float(self.table[["ess_bulk", "ess_tail"]].min(axis=None))

    @property
    def shortfall(self) -> float:
        """Roughly how many times as long the chains must be to pass on R-hat and sample size."""
        return float(np.fmax(ESS_TARGET / self.ess, (self.r_hat - 1) / (RHAT_LIMIT - 1)))

    @property
    def problems(self) -> list[str]:
        """Every check that failed, in words. If there is none, the chains can be trusted."""
        found = []
        if np.isnan(self.r_hat):
            found.append("R-hat needs at least two chains of four draws")
        elif self.r_hat > RHAT_LIMIT:
            found.append(f"R-hat reaches {rounded_up(self.r_hat)}, above {RHAT_LIMIT}")
        if self.ess < ESS_TARGET:
            found.append(f"the effective sample size falls to {int(self.ess)}, below {ESS_TARGET}")
        if self.divergences:
            found.append(f"{self.divergences} transitions diverged")
        if self.bfmi is not None and self.bfmi < BFMI_LIMIT:
            found.append(f"BFMI falls to {self.bfmi:.2f}, below {BFMI_LIMIT}")
        if self.crowded:
            found.append("a function used as many atoms as there is room for")
        return found

    @property
    def advice(self) -> str:
        """What to do about the problems."""
        if self.several_modes:
            return (
                "The chains have settled in different modes: the data support more than one way of "
                "dividing the subjects among these components, and longer chains will not choose. "
                "Do not report their bands. Try fewer components."
            )
        if self.crowded:
            return "These functions are not sparse. Raise expected_atoms, or use the fixed basis."
        if self.r_hat > FAR_APART:
            return (
                "The chains disagree: they are too short, or sit in different modes because the "
                "data support more than one answer. Do not report their bands. Try longer chains."
            )
        if self.divergences or (self.bfmi is not None and self.bfmi < BFMI_LIMIT):
            return "Use the Gibbs sampler."
        return "Run more or longer chains before reporting their bands."


def rounded_up(r_hat: float) -> str:
    """Format R-hat to three decimals, rounding up so that 1.0101 is never shown as passing."""
    return f"{np.ceil(1000 * r_hat) / 1000:.3f}"


@contextmanager
def quiet_arviz() -> Iterator[ModuleType]:
    """Yield `arviz_stats` with warnings silenced, since this package reports in its own words.

    It is imported only here, because from version 1 it loads JAX, which the EM alone must not.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        import arviz_stats.base

        yield arviz_stats


def diagnose(idata: xr.DataTree, layout: Layout) -> Diagnostics:
    """Return the diagnostics of the relabelled draws in `idata`."""
    statistics = idata["sample_stats"].dataset
    posterior = idata["posterior"].to_dataset()
    functions, scalars, gate_functions = from_user_scale(layout, posterior)
    series = {name: values[..., None] for name, values in name_scalars(layout, scalars).items()}
    of_levels = functions_in(layout, posterior, KNOWN_FUNCTION)
    contrasts = {name: values[:, 1:] - values[:, :1] for name, values in of_levels.items()}
    every = {"coef_function": functions, GATE_FUNCTION: gate_functions, "contrast": contrasts}
    for stem, by_name in every.items():
        for name, values in by_name.items():
            points = np.flatnonzero(layout.domains[name].weights)
            if len(points) > MOST_POINTS:
                points = points[np.linspace(0, len(points) - 1, MOST_POINTS).astype(int)]
            label = f"{stem}[{name}]" if layout.named else stem
            series[label] = values.reshape(*values.shape[:2], -1)[:, :, points]

    if "link" in posterior:
        series["link"] = posterior["link"].values.reshape(-1, *posterior["link"].shape[2:])

    shifts = statistics["shift"].values[:, 0]
    rows = {}
    with quiet_arviz() as arviz:
        for name, values in series.items():
            chains = values.reshape(len(shifts), -1, *values.shape[1:])
            for r in range(values.shape[1]):
                each = [_check(arviz, chains[shifts == shift, :, r]) for shift in np.unique(shifts)]
                rows[name, r] = pd.concat(each).agg(_WORST)
        table = pd.DataFrame(rows).T.rename_axis(["parameter", "component"])
        unshifted = (
            scalars[k].reshape(len(shifts), -1, scalars[k].shape[1])[shifts == 0]
            for k in ("weight", "sigma")
        )
        modes = any(_in_different_modes(arviz, draws) for draws in unshifted)
        if "energy" not in statistics:
            crowded = "full" in statistics and bool(statistics["full"].any())
            return Diagnostics(table, None, None, modes, crowded)
        bfmi = arviz.base.array_stats.bfmi(statistics["energy"].values)
    return Diagnostics(table, int(statistics["diverging"].sum()), float(np.min(bfmi)), modes)


def _in_different_modes(arviz: ModuleType, draws: np.ndarray) -> bool:
    """Return whether chains (chain, draw, C) disagree, although most mix well by themselves."""
    if min(draws.shape[0], draws.shape[2]) < 2 or draws.shape[1] < 40:
        return False
    by_component = np.array(np.moveaxis(draws, -1, 0), order="C")
    apart = arviz.base.array_stats.rhat(by_component) > FAR_APART
    own_ess = arviz.base.array_stats.ess(by_component[:, :, None], method="bulk")
    # One chain may be crossing between the modes; most must have stayed.
    return bool((apart & (np.median(own_ess, axis=1) > max(10, draws.shape[1] / 25))).any())


_WORST = {"r_hat": "max", "ess_bulk": "min", "ess_tail": "min", "mcse": "max", "mcse_ratio": "max"}


def _check(arviz: ModuleType, draws: np.ndarray) -> pd.DataFrame:
    """Return a table of diagnostics for draws (chain, draw, point), with a row for each point.

    Constant points are left out. If there are many points and enough draws, only the worst points
    are checked.
    """
    varies = np.ptp(draws, axis=(0, 1)) > 1e-100
    draws = np.moveaxis(draws[..., varies], -1, 0).astype(float, order="C")
    if not len(draws) or draws.shape[2] < 4:
        return pd.DataFrame(np.nan, [0], list(_WORST))
    if len(draws) > _FEW_POINTS and draws.shape[2] >= _FEW_DRAWS:
        draws = draws[worst_points(draws)]
    array_stats = arviz.base.array_stats
    # ArviZ takes a series with a tiny range for a constant. A power of two rescales it exactly.
    spread = draws.std(axis=(1, 2), ddof=1)
    unit = np.exp2(np.log2(spread).round())
    draws /= unit[:, None, None]
    mcse = array_stats.mcse(draws) * unit
    return pd.DataFrame(
        {
            "r_hat": array_stats.rhat(draws) if draws.shape[1] > 1 else np.nan,
            "ess_bulk": array_stats.ess(draws, method="bulk"),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            "mcse": mcse,
            "mcse_ratio": mcse / spread,
        }
    )
