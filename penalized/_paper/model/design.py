"""The design: data to a standardised matrix, and coefficients back to the user's units.

Solvers and samplers see the transformed response with mean 0 and variance 1, covariates likewise,
and each predictor's columns centred and divided by one number, so that their variances sum to 1.
Neither units nor sampling density then reach them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from penalized._data import NO_LIMITS, BasisChoice, Block, Layout, Sample, Scale
from penalized._paper.model.gate_design import GateDesign
from penalized._paper.model.mixture import Model, Rows
from penalized._paper.model.parameters import MixtureParameters
from penalized._types import Arrays


@dataclass(frozen=True)
class Design:
    """The map from a sample to a standardised matrix, and from coefficients back to functions.

    The matrix has p columns: each predictor's basis coefficients in turn, and then the covariates.
    """

    blocks: dict[str, Block]
    covariate_mean: np.ndarray
    covariate_scale: np.ndarray
    y_mean: float
    y_scale: float
    model: Model
    scale: Scale
    gate: GateDesign | None = None  # None for constant weights

    @classmethod
    def learn(
        cls,
        layout: Layout,
        sample: Sample,
        choice: BasisChoice | None,
        gate: GateDesign | None = None,
    ) -> Design:
        """Return the design that centres and scales `sample`, in the basis `choice`.

        If `choice` is None, the curves are ignored.
        """
        blocks = {}
        if choice:
            for name, domain in layout.domains.items():
                X = sample.predictors[name]
                block = Block(domain, choice.build(domain, X), X.mean(axis=0), 1.0)
                centred = (domain.weigh(X[rows] - block.mean) for rows in block.chunks(len(X)))
                total = sum(np.einsum("i,i", part.ravel(), part.ravel()) for part in centred)
                blocks[name] = replace(block, scale=float(np.sqrt(total / len(X))) or 1.0)
        spread = sample.covariates.std(axis=0)
        covariates = sample.covariates.mean(axis=0), np.where(spread > 0, spread, 1.0)
        scaling = Model.of(layout).family.scaling(layout.scale.forward(sample.y))
        return cls.of(layout, blocks, covariates, scaling).with_gate(gate)

    @classmethod
    def of(
        cls,
        layout: Layout,
        blocks: dict[str, Block],
        covariates: tuple[np.ndarray, np.ndarray],
        response: tuple[float, float],
    ) -> Design:
        """Return a design without a gate, from centring and scaling that are already known.

        `covariates` and `response` are each a pair (mean, scale). The response's is of its
        transformed values, and is also applied to the model's limits.
        """
        low, high = ((layout.scale.ends - response[0]) / response[1]).tolist()
        return cls(blocks, *covariates, *response, Model.of(layout, (low, high)), layout.scale)

    def with_gate(self, gate: GateDesign | None) -> Design:
        """Return this design with `gate`, or unchanged if that is None."""
        if gate is None:
            return self
        return replace(self, model=replace(self.model, gate=gate.logit), gate=gate)

    def learn_gate(self, sample: Sample, single: np.ndarray | None, penalized: bool) -> GateDesign:
        """Return a gate on the sample's gate covariates, and on its curves if `single` is given.

        `single` holds the coefficients (p,) of a fit with one component, which give the gate's
        index.
        """
        index = {} if single is None else {name: single[span] for name, span in self.spans.items()}
        return GateDesign.learn(self.blocks, sample, index, penalized)

    def with_basis(self, choice: BasisChoice) -> Design:
        """Return this design in another basis, with the same centring and scaling.

        The basis must be one that learns nothing from the data, such as wavelets.
        """
        blocks = {
            name: replace(block, basis=choice.build(block.domain, block.mean[None]))
            for name, block in self.blocks.items()
        }
        return replace(self, blocks=blocks)

    @property
    def spans(self) -> dict[str, slice]:
        """The slice of columns that belongs to each predictor."""
        ends = np.cumsum([0, *(len(block.basis.levels) for block in self.blocks.values())])
        return {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(self.blocks)}

    @property
    def n_columns(self) -> int:
        return sum(len(b.basis.levels) for b in self.blocks.values()) + len(self.covariate_mean)

    @property
    def covariate_span(self) -> slice:
        return slice(self.n_columns - len(self.covariate_mean), self.n_columns)

    @property
    def penalized(self) -> np.ndarray:
        """Whether the lasso penalizes each column, (p,)."""
        flags = np.zeros(self.n_columns, bool)
        for name, span in self.spans.items():
            flags[span] = self.blocks[name].basis.penalized
        return flags

    def matrix(self, sample: Sample) -> np.ndarray:
        """Return the standardised (n, p) matrix of `sample`, in Fortran order."""
        Z = np.empty((len(sample), self.n_columns), order="F")
        for name, span in self.spans.items():
            self.blocks[name].fill(Z[:, span], sample.predictors[name])
        Z[:, self.covariate_span] = (sample.covariates - self.covariate_mean) / self.covariate_scale
        return Z

    def response(self, sample: Sample) -> np.ndarray:
        """Return the responses of `sample`, transformed and standardised, (n,)."""
        z = self.scale.forward(sample.y)
        # Censored responses must equal the transformed limits exactly, but NumPy may round a power
        # differently in a longer array.
        if not self.scale.is_plain:
            z = np.select([sample.y == end for end in self.scale.limits], self.scale.ends, z)
        return (z - self.y_mean) / self.y_scale

    def log_jacobian(self, sample: Sample) -> np.ndarray:
        """Return what to add to the log density of `response` to get the user's units, (n,).

        It is 0 for a binary response or one at a limit, whose likelihood is a probability.
        """
        slopes = self.scale.log_slope(sample.y) - np.log(self.y_scale)
        return np.where(self.scale.is_exact(sample.y), slopes, 0.0)

    def rows(self, sample: Sample) -> Rows:
        """Return `sample` as the solvers take it: both matrices, the response and subjects."""
        G = self.gate.matrix(self.blocks, sample) if self.gate else np.empty((len(sample), 0))
        subjects = sample.subjects
        return Rows(self.matrix(sample), subjects.mean(G), self.response(sample), subjects)

    def in_units(self, response: np.ndarray) -> np.ndarray:
        """Return standardised responses in the user's units, held within any limits.

        This is the inverse of the method `response`.
        """
        low, high = self.model.family.limits
        y = self.scale.inverse(self.unscaled(response))
        if (low, high) == NO_LIMITS:
            return y
        return np.select([response <= low, response >= high], self.scale.limits, y)

    def unscaled(self, response: np.ndarray) -> np.ndarray:
        """Undo the standardisation of `response`, but not its log or power transform."""
        return self.y_mean + self.y_scale * response

    def functions(self, coef: np.ndarray, dtype: type = float) -> dict[str, np.ndarray]:
        """Return each predictor's packed functions for the coefficients `coef` (..., p).

        A function's integral against a curve is in the units of the transformed response.
        """
        flat = coef.reshape(-1, coef.shape[-1])
        functions = {}
        for name, span in self.spans.items():
            block = self.blocks[name]
            values: np.ndarray = np.empty((len(flat), *block.domain.packed_shape), dtype)
            for rows in block.chunks(len(flat)):
                values[rows] = self.from_working(name, block.basis.inverse(flat[rows, span]))
            functions[name] = values.reshape(*coef.shape[:-1], *block.domain.packed_shape)
        return functions

    def from_working(self, name: str, working: np.ndarray) -> np.ndarray:
        """Return functions (m, *working_shape) packed, and in the units of predictor `name`."""
        block = self.blocks[name]
        return self.y_scale / (block.scale * block.domain.cell) * block.domain.from_working(working)

    def flat_functions(self, flat: np.ndarray) -> Arrays:
        """Return each predictor's functions (m, *shape), from rows that `split_working` takes.

        The rows act on the standardised predictors, and keep the units of what they add up to.
        """
        return {
            name: self.blocks[name].domain.unpack(self.from_working(name, working) / self.y_scale)
            for name, working in self.split_working(flat).items()
        }

    def split_working(self, flat: np.ndarray) -> Arrays:
        """Split rows (m, size) that hold all working grids side by side into one array each.

        The result has an array (m, *working_shape) for each predictor.
        """
        shapes = {name: block.domain.working_shape for name, block in self.blocks.items()}
        parts = np.split(flat, np.cumsum([np.prod(shape) for shape in shapes.values()])[:-1], 1)
        return {k: v.reshape(len(v), *shapes[k]) for k, v in zip(shapes, parts, strict=True)}

    def coefficients(self, functions: Arrays) -> np.ndarray:
        """Return the basis coefficients of m packed `functions`, in the same dtype.

        The result has m rows, and the design's columns without those of the covariates.

        This undoes `functions` only where each grid is its own working grid.
        """
        first = next(iter(functions.values()))
        coef = np.empty((len(first), self.covariate_span.start), first.dtype)
        for name, span in self.spans.items():
            block = self.blocks[name]
            unit = block.scale * block.domain.cell / self.y_scale
            for rows in block.chunks(len(coef)):
                working = block.domain.to_working(functions[name][rows].astype(float))
                coef[rows, span] = block.basis.forward(unit * working)
        return coef

    def scalars(self, parameters: MixtureParameters) -> dict[str, np.ndarray]:
        """Return the weights, sigmas, intercepts and covariate effects in the user's units.

        The covariate effects are (..., C, q), and the others are (..., C).

        A gate adds its intercepts and covariate effects, as log odds against component 0; t errors
        add their degrees of freedom, and repeated rows the sd of the random intercept.
        """
        zero = Sample(
            {
                name: np.zeros((1, *block.domain.packed_shape))
                for name, block in self.blocks.items()
            },
            np.zeros((1, len(self.covariate_mean))),
            np.full(1, np.nan),
            gate=np.zeros((1, len(self.gate.mean) if self.gate else 0)),
        )
        rows = self.rows(zero)
        at_zero = parameters.means(rows.Z)[..., 0, :]
        effects = parameters.coef[..., self.covariate_span] / self.covariate_scale
        scalars = {
            "weight": parameters.weights,
            "sigma": self.y_scale * parameters.sigmas,
            "intercept": self.unscaled(at_zero),
            "covariate_coef": self.y_scale * effects,
        }
        if self.model.is_student:
            scalars["df"] = 1 / parameters.shapes
        if self.model.repeated:
            scalars["subject_sd"] = scalars["sigma"] * np.sqrt(parameters.shapes)
        if self.gate:
            odds = parameters.gate - parameters.gate[..., :1, :]
            scalars["gate_intercept"] = odds @ rows.G[0]
            scalars["gate_coef"] = odds[..., 1 : self.gate.index] / self.gate.scale
        return scalars

    def gate_functions(self, parameters: MixtureParameters, dtype: type = float) -> Arrays:
        """Return the gate's packed functions (..., C, points) by predictor, if it uses the curves.

        A function's integral against a curve adds to the log odds against component 0.
        """
        if not (self.gate and self.gate.uses_curves):
            return {}
        odds = (parameters.gate - parameters.gate[..., :1, :])[..., self.gate.index :].astype(dtype)
        return {
            name: np.tensordot(odds, (self.from_working(name, own) / self.y_scale).astype(dtype), 1)
            for name, own in self.gate.directions.items()
        }

    def adopt(self, parameters: MixtureParameters, shifted: Design) -> MixtureParameters:
        """Express parameters of a `shifted` design, exactly, in this one's columns."""
        if shifted is self:
            return parameters
        source = parameters.coef.reshape(-1, shifted.n_columns)
        coef = np.empty((len(source), self.n_columns), source.dtype)
        coef[:, self.covariate_span] = source[:, shifted.covariate_span]
        for name, block in self.blocks.items():
            for rows in block.chunks(len(source)):
                working = shifted.blocks[name].basis.inverse(source[rows, shifted.spans[name]])
                coef[rows, self.spans[name]] = block.basis.forward(working)
        return replace(parameters, coef=coef.reshape(*parameters.weights.shape, -1))
