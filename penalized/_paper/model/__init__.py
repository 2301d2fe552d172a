"""The paper's mixture: its design, parameters, families, gates and likelihood."""

from penalized._paper.model.design import Design
from penalized._paper.model.family import FAMILIES, Normal, StudentT
from penalized._paper.model.gate_design import GATE_SCALE, GateDesign
from penalized._paper.model.latent import (
    LOGISTIC,
    STUDENT,
    Responses,
    beyond,
    digamma,
    exact_part,
    student_height,
)
from penalized._paper.model.mixture import Model, Rows
from penalized._paper.model.parameters import MixtureParameters, match_labels
