"""The priors' settings, and the arrays that the models take."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from penalized._checks import check_number
from penalized._data import Sample, Subjects
from penalized._errors import InputError
from penalized._paper.fitting import ShiftFit, WaveletFit
from penalized._paper.model import Design, MixtureParameters
from penalized._paper.search import penalty_weights
from wbfmr_bayes._models.atom_prior import AtomData, atom_data, expected_atoms
from wbfmr_bayes._models.atoms import Dictionary
from wbfmr_bayes._models.gate_data import GateData, gate_data

if TYPE_CHECKING:
    import jax

# NumPy's arrays until sampling starts, and JAX's after.
Array: TypeAlias = "np.ndarray | jax.Array"
Quantile = TypeVar("Quantile", np.ndarray, "jax.Array")

PRIORS = ("laplace", "sparse_laplace")
# The names of the posteriors: the paper's model under each of those priors, and the best model.
PRIOR_NAMES = {"laplace": "Laplace twin", "sparse_laplace": "Sparse Laplace", "best": "Best model"}
# A binary response has no σ. A prior this strong holds it at 1 to 1e-4, in the same conjugate step.
_UNIT_SIGMA_PRIOR = 1e8


@dataclass(frozen=True)
class PriorSettings:
    """The numbers in the priors, on the standardised scale.

    On that scale the response and each covariate have variance 1, and each predictor's wavelet
    coefficients have total variance 1. Where a default is None it is set from s, the smallest of
    the EM's sigmas on that scale, so that it stays weak however small the noise is.
    Changing a number that only one basis has selects that basis.

    Attributes
    ----------
    weight_concentration : float
        The weights are Dirichlet with this concentration, unless they have a gate.
    sigma_df : float
        σ² is scaled inverse χ² with these degrees of freedom.
    sigma_scale : float or None
        The scale of that prior, in the units of σ; by default s / 2.
    fixed_scale : float or None
        The intercept and covariate effects are normal with sd σ × this; by default 3 / s.
    rate_mean : float or None
        Fixed basis: the Laplace rate b of the scaling coefficients is exponential with this mean;
        by default s.
    decay : (low, high)
        Fixed basis: the rate at level l in d dimensions is b × 2^(a d l), with a uniform on this
        range. Below 0.5, finer wavelets would be expected to stand taller than coarser ones.
    sparsity_growth : (low, high)
        Fixed basis: the share of a detail level's k coefficients that are not zero is
        Beta(1, max(k^g, k / 16)), with g uniform on this range. Equal ends fix a or g.
    expected_atoms : float or None
        Dictionary: a component's prior mean number of atoms, for each predictor. By default 4.5
        (12 or 18 for images), and up to 76 where the EM's functions cancel, as on spectra.
    df_prior : (shape, rate)
        Under t errors, the degrees of freedom less 1 are gamma with these.
    ratio_sd : float
        With repeated rows, the log of the random intercept's sd over σ is normal with this sd.
    """

    weight_concentration: float = 4.0
    sigma_df: float = 2.0
    sigma_scale: float | None = None
    fixed_scale: float | None = None
    rate_mean: float | None = None
    decay: tuple[float, float] = (0.5, 3.0)
    sparsity_growth: tuple[float, float] = (0.0, 2.0)
    expected_atoms: float | None = None
    df_prior: tuple[float, float] = (2.0, 0.1)
    ratio_sd: float = 1.5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name in ("decay", "sparsity_growth", "df_prior") and np.shape(value) != (2,):
                raise InputError(f"{name} must be a pair of numbers, not {value!r}.")
            if name == "df_prior":
                for k in range(2):
                    check_number(f"{name}[{k}]", value[k], 0, np.inf, closed=False)
            elif name in ("decay", "sparsity_growth"):
                check_number(f"{name}[1]", value[1], check_number(f"{name}[0]", value[0], 0, 6), 6)
            elif value is not None or name in ("weight_concentration", "sigma_df", "ratio_sd"):
                check_number(name, value, 0, np.inf, closed=False)

    @property
    def for_fixed_basis(self) -> list[str]:
        """The names of the numbers that only the fixed basis has, if they were changed."""
        names = ("rate_mean", "decay", "sparsity_growth")
        default = PriorSettings()
        return [k for k in names if not np.array_equal(getattr(self, k), getattr(default, k))]


class SubjectData(NamedTuple):
    """The grouping of rows into subjects, whose rows are adjacent, and the prior's `ratio_sd`."""

    of_row: Array  # (n,)
    sizes: Array  # (S,)
    ratio_sd: Array


class ModelData(NamedTuple):
    """The argument of `laplace_model`, `sparse_laplace_model` and `dictionary_model`.

    Everything is standardised. There are n rows, p wavelet coefficients, q covariates and C
    components. The fields not listed here are as in `PriorSettings`, with `rate_mean` (K,).

    Attributes
    ----------
    Z : array of shape (n, p)
        The curves' wavelet coefficients.
    U : array of shape (n, 1 + q)
        A column of ones, and then the covariates.
    y : array of shape (n,)
        The responses.
    twin_rate : array of shape (C, p)
        The EM's penalty on each φ, which is n λ π̂^γ times any adaptive weight.
    level : array of shape (p,)
        The level (0 for scaling, 1 for the coarsest details) times the predictor's dimension.
    predictor : array of shape (p,)
        Which of the K predictors each column belongs to.
    group : array of shape (p,)
        Which of G groups each column belongs to. A group is one level of one predictor.
    group_size : array of shape (G,)
        The number of coefficients in a level of details, and 1 for scaling coefficients.
    atoms : AtomData or None
        The dictionary, which only `dictionary_model` needs.
    gate : GateData or None
        The gate's `columns` by subject and their priors' `scale`, or None for constant weights.
    limits : array of shape (2,) or None
        The floor and the ceiling, if responses are censored.
    df_prior : array of shape (2,) or None
        Under t errors, the shape and rate of the gamma prior on the degrees of freedom less 1.
    threshold : scalar array or None
        For a binary response, 0. The response is 1 where its mean plus its error exceeds this.
    subjects : SubjectData or None
        With visits, each row's subject (`of_row`), the subjects' `sizes`, and `ratio_sd`.
    """

    Z: Array
    U: Array
    y: Array
    twin_rate: Array
    level: Array
    predictor: Array
    group: Array
    group_size: Array
    rate_mean: Array
    weight_concentration: Array
    sigma_df: Array
    sigma_scale: Array
    fixed_scale: Array
    decay: Array
    sparsity_growth: Array
    atoms: AtomData | None = None
    gate: GateData | None = None
    limits: Array | None = None
    df_prior: Array | None = None
    threshold: Array | None = None
    subjects: SubjectData | None = None

    @property
    def is_plain(self) -> bool:
        """Whether errors are normal, exact and independent, as in the paper."""
        return all(v is None for v in (self.limits, self.df_prior, self.threshold, self.subjects))

    @property
    def n_subjects(self) -> int:
        return len(self.U if self.subjects is None else self.subjects.sizes)

    @property
    def variance_prior(self) -> tuple[Array | float, Array | float]:
        """The shape and rate with which the kernels take σ² as inverse gamma."""
        if self.threshold is not None:
            return _UNIT_SIGMA_PRIOR, _UNIT_SIGMA_PRIOR
        return self.sigma_df / 2, self.sigma_df / 2 * self.sigma_scale**2


def within(ends: Array, quantile: Quantile) -> Quantile:
    """Return the point at `quantile` of the range `ends`, in NumPy or JAX."""
    return cast(Quantile, ends[0] + (ends[1] - ends[0]) * quantile)


def model_data(fit: ShiftFit, design: Design, sample: Sample, priors: PriorSettings) -> ModelData:
    """Return the models' argument for the EM's `fit`, whose design is `design`."""
    rows = design.rows(sample)
    p = design.covariate_span.start
    weights = fit.parameters.weights
    penalty = penalty_weights(design, len(weights), fit.pilot)[:, :p]
    levels = [block.basis.levels * len(block.domain.shape) for block in design.blocks.values()]
    level = np.concatenate(levels)
    predictor = np.repeat(np.arange(len(levels)), [len(one) for one in levels])
    keys, group, sizes = np.unique(
        np.column_stack([predictor, level]), axis=0, return_inverse=True, return_counts=True
    )
    s = float(fit.parameters.sigmas.min())
    model = design.model
    subjects = rows.subjects
    visits = SubjectData(subjects.of_row, subjects.sizes, np.array(priors.ratio_sd, float))
    return ModelData(
        Z=np.ascontiguousarray(rows.Z[:, :p]),
        U=np.column_stack([np.ones(len(sample)), rows.Z[:, p:]]),
        y=rows.y,
        twin_rate=len(subjects) * fit.recipe.lam * weights[:, None] ** fit.recipe.gamma * penalty,
        level=level.astype(float),
        predictor=predictor,
        group=group.ravel(),
        group_size=np.where(keys[:, 1] > 0, sizes, 1.0),
        rate_mean=np.full(len(levels), float(priors.rate_mean or s)),
        weight_concentration=np.array(priors.weight_concentration, float),
        sigma_df=np.array(priors.sigma_df, float),
        sigma_scale=np.array(priors.sigma_scale or s / 2, float),
        fixed_scale=np.array(priors.fixed_scale or 3 / s, float),
        decay=np.array(priors.decay, float),
        sparsity_growth=np.array(priors.sparsity_growth, float),
        gate=gate_data(design, fit.parameters, rows),
        limits=np.array(model.family.limits) if np.isfinite(model.family.limits).any() else None,
        df_prior=np.array(priors.df_prior, float) if model.is_student else None,
        threshold=np.array(0.0) if model.is_binary else None,
        subjects=visits if model.repeated else None,
    )


def inside_prior(parameters: MixtureParameters, data: ModelData) -> MixtureParameters:
    """Return `parameters` with their `shapes` moved to where the prior has positive density.

    The EM may end with ν = 1, or with no random intercept, where it has none.
    """
    if data.df_prior is not None:
        return replace(parameters, shapes=np.clip(parameters.shapes, 0.02, 0.9))
    return replace(parameters, shapes=np.maximum(parameters.shapes, 0.02 * bool(data.subjects)))


def likely_effects(parameters: MixtureParameters, data: ModelData) -> np.ndarray:
    """Return starting values (S,) for the standardised random intercepts.

    Each is the subject's conditional mean in the component that fits it best. They are zero without
    visits, and for a binary response.
    """
    if data.subjects is None or data.threshold is not None:
        return np.zeros(data.n_subjects)
    subjects = Subjects(np.asarray(data.subjects.sizes))
    means = parameters.means(np.hstack([data.Z, data.U[:, 1:]]))
    resid = (np.asarray(data.y)[:, None] - means) / parameters.sigmas
    v = parameters.shapes
    effects = np.sqrt(v) * subjects.total(resid) / (1 + v * subjects.sizes[:, None])
    losses = subjects.total((resid - np.sqrt(v) * subjects.spread(effects)) ** 2) + effects**2
    return effects[np.arange(len(subjects)), losses.argmin(axis=1)]


def sites_at(parameters: MixtureParameters, data: ModelData, sparse: bool) -> dict[str, np.ndarray]:
    """Return a value for every latent site of a model, such that they amount to `parameters`."""
    C, p = data.twin_rate.shape
    K = len(data.rate_mean)
    scaled = np.column_stack([parameters.intercepts, parameters.coef]) / parameters.sigmas[:, None]
    phi = scaled[:, 1 : p + 1]
    sites = {"variance": parameters.sigmas**2, "fixed": np.delete(scaled, np.s_[1 : p + 1], axis=1)}
    parameters = inside_prior(parameters, data)
    if data.threshold is not None:
        del sites["variance"]
    if data.df_prior is not None:
        sites["excess_df"] = np.array(1 / parameters.shapes[0] - 1)
    if data.subjects is not None:
        sites["subject_ratio"] = np.sqrt(parameters.shapes)
        sites["subject_effect"] = likely_effects(parameters, data)
    if data.gate is not None:
        sites["gate"] = parameters.gate[:, data.gate.places]
    elif C > 1:
        sites["weight"] = parameters.weights
    if not sparse:
        return sites | {"phi": phi}
    return sites | {
        "slab": phi,
        "included": phi != 0,
        "base_rate": np.asarray(data.rate_mean),
        "decay_quantile": np.full(K, 0.5),
        "growth_quantile": np.array(0.5),
        "share": np.full((C, len(data.group_size)), 0.5),
    }


def parameters_from(sites: dict[str, np.ndarray]) -> MixtureParameters:
    """Return the parameters that `sites` amount to, which inverts `sites_at`.

    The sites may have any leading axes. A gate is left out; `gate_data.with_gate` adds it.
    """
    fixed = sites["fixed"]
    sigmas = np.sqrt(sites.get("variance", np.ones(fixed.shape[:-1])))
    shapes = sites.get("subject_ratio", np.zeros_like(sigmas)) ** 2
    if "excess_df" in sites:
        shapes = shapes + 1 / (1 + sites["excess_df"][..., None])
    phi = sites["phi"] if "phi" in sites else sites["slab"] * sites["included"]
    coef = np.concatenate([phi, fixed[..., 1:]], axis=-1) * sigmas[..., None]
    weights = sites.get("weight", np.ones_like(sigmas))
    return MixtureParameters(weights, fixed[..., 0] * sigmas, coef, sigmas, shapes=shapes)


def with_atoms(
    mixture: WaveletFit, sample: Sample, priors: PriorSettings
) -> tuple[Dictionary, ModelData]:
    """Return the dictionary for the EM's unshifted fit, and the argument of `dictionary_model`."""
    fit = mixture.shifts[0]
    design = mixture.design
    data = model_data(fit, design, sample, priors)
    dictionary = Dictionary.build(design, fit.choice.wavelet, len(sample))
    spans = design.spans.items()
    coef, Z = ({k: np.asarray(v)[:, s] for k, s in spans} for v in (fit.parameters.coef, data.Z))
    expected = expected_atoms(design, coef, Z)
    if priors.expected_atoms is not None:
        expected[:] = priors.expected_atoms
    atoms = atom_data(dictionary, dictionary.columns(sample), fit.parameters.sigmas.min(), expected)
    return dictionary, data._replace(atoms=atoms)
