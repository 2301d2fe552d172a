"""Draws from the bootstrap or a posterior, with their bands, intervals and regions."""

from functools import cached_property

import numpy as np
import pandas as pd

from penalized._checks import check_choice, check_count, check_number
from penalized._data import Layout
from penalized._errors import InputError, warn_of
from penalized._inference.bands import KINDS, Band, are_enough, band_from, band_of, tails
from penalized._inference.plot import pick_predictor, plot_functions
from penalized._inference.regions import Functions, Place, Region, region_table
from penalized._inference.scalars import FURTHER_EFFECTS, FURTHER_SCALARS, name_scalars
from penalized._memory import require_memory
from penalized._types import Arrays, ByPredictor, Canvas


class Draws:
    """Label-matched draws, from the bootstrap or a posterior, in the user's units.

    Attributes
    ----------
    coef_functions : (draws, C, *X.shape[1:]) array, or a dict of them
        The coefficient functions. For a large image they are put on the grid only when asked for,
        which can take many gigabytes; the methods do not need that.
    weights : (draws, C) array
        The mixing proportions.
    sigmas : (draws, C) array
        The scales of the errors.
    intercepts : (draws, C) array or None
        The intercepts. The flexible model's groups have `levels` instead.
    levels : (draws, C) array or None
        For the flexible model, each group's median response, averaged over the subjects.
    covariate_coefs : (draws, C, q) array
        The covariates' effects.
    df : (draws, C) array or None
        The degrees of freedom of t errors, if there are any.
    subject_sds : (draws, C) array or None
        The standard deviations of the random intercept, if subjects have repeated rows.
    further : dict of arrays
        Any other parameters of a flexible model. `zero_share`, `overdispersion` and
        `index_slope_sd` are (draws, C); `slope_sd` and `zero_coef` are (draws, C, q), by covariate.
    gate_intercepts, gate_coefs, gate_functions : array, dict of arrays or None
        Draws of the estimator's `gate_intercepts_` (draws, C), `gate_coefs_` (draws, C, v) and
        `gate_functions_`. Each is None unless there is a gate with that part.
    estimate : array or dict, shaped like `coef_functions_`
        The point estimate that the draws surround: the EM's, or the posterior mean.
    basis_coefs : (draws, C, p) array or None
        The bootstrap's draws on the EM's standardised columns, where most are zero.
    n_failed : int
        The number of bootstrap resamples that gave no draw.
    caveat : str
        Why regions from these draws are unsound. It is empty if they are not known to be.
    """

    def __init__(
        self,
        layout: Layout,
        functions: dict[str, np.ndarray],
        scalars: dict[str, np.ndarray],
        estimate: ByPredictor,
        n_failed: int = 0,
        caveat: str = "",
        gate_functions: dict[str, np.ndarray] | None = None,
        basis_coefs: np.ndarray | None = None,
    ) -> None:
        self.basis_coefs = basis_coefs
        self._layout = layout
        self._functions = functions
        self._gate_functions = gate_functions or {}
        self.weights = scalars["weight"]
        self.sigmas = scalars["sigma"]
        self.intercepts = scalars.get("intercept")
        self.levels = scalars.get("level")
        self.covariate_coefs = scalars["covariate_coef"]
        self.estimate = estimate
        self.n_failed = n_failed
        self.caveat = caveat
        self.df = scalars.get("df")
        self.subject_sds = scalars.get("subject_sd")
        self.further = {k: scalars[k] for k in (*FURTHER_SCALARS, *FURTHER_EFFECTS) if k in scalars}
        self.gate_intercepts = scalars.get("gate_intercept")
        self.gate_coefs = scalars.get("gate_coef")
        # The regions found so far, so that a table and a map of them need only one search.
        self._known_regions: dict[tuple[str, int | str, float], list[Region]] = {}

    @cached_property
    def coef_functions(self) -> ByPredictor:
        """The draws of the coefficient functions."""
        return self._on_grids(self._functions)

    @cached_property
    def gate_functions(self) -> ByPredictor | None:
        """The draws of the gate's functions, or None unless there is a gate on the curves."""
        return self._on_grids(self._gate_functions) if self._gate_functions else None

    def _on_grids(self, functions: Arrays) -> ByPredictor:
        """Return the packed draws `functions` as the user sees them, if they fit in memory."""
        for name, domain in self._layout.tiled.items():
            require_memory(
                functions[name][..., 0].nbytes * domain.inside.size,
                f"Putting {len(self):,} draws on every voxel",
                "Use their estimate, bands or regions, or the tiles' draws in idata_.",
            )
        return self._layout.as_given(self._layout.unpack(functions))

    def __len__(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        return f"<{len(self)} draws of {self.weights.shape[1]} components; {self.n_failed} failed>"

    def band(self, prob: float = 0.95, kind: str = "pointwise") -> Band:
        """Compute a band for each coefficient function.

        A pointwise band lies between equal-tailed quantiles. A simultaneous band is the pointwise
        band, stretched about the median until it holds a share `prob` of one function's draws
        whole.

        Parameters
        ----------
        prob : float in (0, 1)
            The share of the draws that the band holds.
        kind : "pointwise" or "simultaneous"
            Whether the band holds that share at each grid point separately, or at all at once.

        Returns
        -------
        band : Band
            The lower and upper edges for every function.
        """
        return self._band(self._functions, prob, kind)

    def contrast_band(self, prob: float = 0.95, kind: str = "pointwise") -> Band:
        """Compute a band for each later function minus the first.

        Parameters
        ----------
        prob, kind : optional
            As in `band`.

        Returns
        -------
        band : Band
            The lower and upper edges for every difference.
        """
        gaps = {name: draws[:, 1:] - draws[:, :1] for name, draws in self._functions.items()}
        return self._band(gaps, prob, kind)

    def gate_band(self, prob: float = 0.95, kind: str = "pointwise") -> Band:
        """Compute a band for each of the gate's functions, which needs a gate on the curves.

        Parameters
        ----------
        prob : float in (0, 1)
            The share of the draws that the band holds.
        kind : "pointwise" or "simultaneous"
            Whether the band holds that share at each grid point separately, or at all at once.

        Returns
        -------
        band : Band
            The lower and upper edges for every function.
        """
        if not self._gate_functions:
            raise InputError("These draws have no gate on the curves.")
        return self._band(self._gate_functions, prob, kind)

    def _band(self, functions: Arrays, prob: float, kind: str) -> Band:
        """Check `prob` and `kind`, and return the band of the draws `functions`, by predictor."""
        prob = check_number("prob", prob, 0, 1, closed=False)
        check_choice("kind", kind, KINDS)
        lower = {}
        upper = {}
        for name, draws in functions.items():
            flat = draws.reshape(*draws.shape[:2], -1)
            ends = [band_of(flat[:, r], prob, kind) for r in range(flat.shape[1])]
            lower[name], upper[name] = np.swapaxes(ends, 0, 1).reshape(2, *draws.shape[1:])
        return band_from(self._layout, lower, upper, prob, kind)

    def intervals(self, prob: float = 0.95) -> pd.DataFrame:
        """Summarise each weight, sigma, intercept and covariate effect by its mean and interval.

        A gate adds its log odds against component 0, as "gate intercept" and "gate: NAME".

        Parameters
        ----------
        prob : float in (0, 1)
            The probability of each equal-tailed interval.

        Returns
        -------
        table : DataFrame
            The columns `mean`, `lower` and `upper`, indexed by parameter and component.
        """
        prob = check_number("prob", prob, 0, 1, closed=False)
        rows = {
            (name, r): [values[:, r].mean(), *np.quantile(values[:, r], tails(prob))]
            for name, values in name_scalars(self._layout, scalars_of(self)).items()
            for r in range(values.shape[1])
        }
        index = pd.MultiIndex.from_tuples(rows, names=["parameter", "component"])
        return pd.DataFrame(list(rows.values()), index, ["mean", "lower", "upper"])

    def regions(self, prob: float = 0.95, between: tuple[int, int] | None = None) -> pd.DataFrame:
        """Find the stretches, or parts of an image, over which a function's mean has a clear sign.

        Nothing is claimed of single points within a stretch, nor of what lies outside. Draws with a
        `caveat` give a warning.

        Parameters
        ----------
        prob : float in (0.5, 1)
            The share of the draws in which all of one function's signs hold at once.
        between : (int, int), optional
            With (r, s), look at component r's function minus component s's, and not at each
            function.

        Returns
        -------
        table : DataFrame
            A row for each region, with its `predictor`, its `component` (such as 0 or "0 minus 1")
            and its `sign`. `start` and `stop` are its inclusive ends on the grid, and are tuples
            for an image. `effect` is the function's mean over the region, averaged over the draws,
            and `lower` and `upper` are its equal-tailed interval. In a small image a region is a
            box. In a large one it follows the effect's shape, within the box from `start` to
            `stop`, and the table adds its `n_voxels` and the position of its `peak`.
        """
        rows = [
            {"predictor": name, "component": component} | functions.row(region, prob)
            for name, component, functions, regions in self._find_regions(prob, between)
            for region in regions
        ]
        return region_table(rows)

    def region_map(self, prob: float = 0.95, between: tuple[int, int] | None = None) -> ByPredictor:
        """Mark the `regions` on the grid.

        Parameters
        ----------
        prob : float in (0.5, 1)
            The share of the draws in which all of one function's signs hold at once.
        between : (int, int), optional
            As in `regions`.

        Returns
        -------
        signs : array, or a dict of arrays
            +1 or −1 inside a region, and 0 elsewhere. It is shaped like `estimate`, except that it
            has a single row with `between`.
        """
        maps: dict[str, list[np.ndarray]] = {name: [] for name in self._functions}
        for name, _, functions, regions in self._find_regions(prob, between):
            signs = np.zeros(functions.domain.packed_shape, np.int8)
            for region in regions:
                signs[region.where] = np.sign(np.median(region.means))
            maps[name].append(functions.domain.unpack(signs) * functions.domain.inside)
        return self._layout.as_given({name: np.stack(signs) for name, signs in maps.items()})

    def effect(
        self,
        start: Place,
        stop: Place,
        prob: float = 0.95,
        between: tuple[int, int] | None = None,
        predictor: str | None = None,
    ) -> pd.DataFrame:
        """Estimate each function's mean over a stretch that you name.

        Parameters
        ----------
        start, stop : float or tuple of float
            The inclusive ends of the stretch on the grid. For an image, give one position per axis.
        prob : float in (0, 1)
            The probability of each equal-tailed interval.
        between : (int, int), optional
            As in `regions`.
        predictor : str, optional
            Which predictor to use, if there are several. The default is the first.

        Returns
        -------
        table : DataFrame
            A row for each function, with the columns of `regions`. `sign` is 0 where the interval
            holds zero.
        """
        prob = check_number("prob", prob, 0, 1, closed=False)
        name = pick_predictor(self._layout, predictor)
        rows = [
            {"predictor": name, "component": component}
            | functions.row(functions.between(start, stop), prob)
            for component, functions in self._labelled_functions(name, between)
        ]
        return region_table(rows)

    def _find_regions(
        self, prob: float, between: tuple[int, int] | None
    ) -> list[tuple[str, int | str, Functions, list[Region]]]:
        """Return the predictor, label, draws and regions of each function, and warn if unsound."""
        prob = check_number("prob", prob, 0.5, 1, closed=False)
        if self.caveat:
            warn_of([self.caveat])
        if not are_enough(len(self), prob):
            warn_of([f"{len(self)} draws are too few for regions at {100 * prob:g}%."])
        found = []
        for name in self._functions:
            for label, functions in self._labelled_functions(name, between):
                if (key := (name, label, prob)) not in self._known_regions:
                    self._known_regions[key] = functions.regions(prob)
                found.append((name, label, functions, self._known_regions[key]))
        return found

    def _labelled_functions(
        self, name: str, between: tuple[int, int] | None
    ) -> list[tuple[int | str, Functions]]:
        """Return the label and draws of each function of a predictor, or of one difference."""
        domain = self._layout.domains[name]
        draws = self._functions[name]
        if between is None:
            return [(r, Functions(domain, draws[:, r])) for r in range(draws.shape[1])]
        pair = [check_count("between", r, 0) for r in np.ravel(between).tolist()]
        if len(pair) != 2 or pair[0] == pair[1] or max(pair) >= draws.shape[1]:
            raise InputError(
                f"between must be two different components of the {draws.shape[1]}, counted from "
                f"0, not {between!r}."
            )
        return [(difference_label(*pair), Functions(domain, draws[:, pair[0]], draws[:, pair[1]]))]

    def plot(
        self,
        ax: Canvas | None = None,
        predictor: str | None = None,
        prob: float = 0.95,
        kind: str = "pointwise",
    ) -> Canvas:
        """Draw the estimate and its band with Matplotlib.

        Images take one axes per component, and outline where the band excludes zero.

        Parameters
        ----------
        ax, predictor : optional
            As in `WaveletMixtureRegression.plot`.
        prob : float in (0, 1)
            The share of the draws that the band holds.
        kind : "pointwise" or "simultaneous"
            The kind of band, as in `band`.

        Returns
        -------
        ax : Matplotlib axes or array of axes
            The axes that were drawn on.
        """
        band = self.band(prob, kind)
        noun = "Component" if self.levels is None else "Group"
        return plot_functions(self._layout, self.estimate, band, ax, predictor, noun)


def difference_label(r: int | str, s: int | str) -> str:
    """Return the `component` that tables give to function r minus function s."""
    return f"{r} minus {s}"


def packed_functions(draws: Draws, of_gate: bool = False) -> Arrays:
    """Return the packed draws of the coefficient functions, or of any gate's, by predictor."""
    return draws._gate_functions if of_gate else draws._functions


def scalars_of(draws: Draws) -> Arrays:
    """Return the draws of every parameter that is not a function, by name."""
    scalars = {
        "weight": draws.weights,
        "sigma": draws.sigmas,
        "intercept": draws.intercepts,
        "level": draws.levels,
        "covariate_coef": draws.covariate_coefs,
        "df": draws.df,
        "subject_sd": draws.subject_sds,
        "gate_intercept": draws.gate_intercepts,
        "gate_coef": draws.gate_coefs,
    }
    return {name: values for name, values in scalars.items() if values is not None} | draws.further


def storage_type(n_values: float) -> type:
    """Return the float type in which to keep `n_values` numbers from draws.

    Large sets are kept in single precision, which is far finer than their Monte Carlo error.
    """
    return np.float32 if n_values > 2**23 else np.float64
