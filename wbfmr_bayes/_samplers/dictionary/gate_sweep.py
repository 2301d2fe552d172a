"""The gate's move in the compiled kernel: Hamiltonian Monte Carlo, with the labels summed out."""

import math

import numpy as np

from penalized._compiled import dot, kernel
from wbfmr_bayes._models.gate_data import GateData
from wbfmr_bayes._samplers.common.steps import LEAPFROG_STEPS, STEP_SIZES


@kernel(allocates=True)
def draw_gate(
    rng: np.random.Generator, gate: GateData, theta: np.ndarray, odds: np.ndarray
) -> None:
    """Update the gate's coefficients `theta` (C, g) in place, by one Hamiltonian trajectory.

    `odds` (C, n) holds each subject's log density in each component. The new log weights are added
    to it, up to a constant for each subject.
    """
    C, g = theta.shape
    trial = np.empty((C, g))
    momentum = np.empty((C, g))
    force = np.empty((C, g))
    threshold = math.log(rng.random())
    for j in range(g):
        # The data see only differences between components, so their mean has its prior.
        shift = gate.scale[j] * rng.standard_normal() / math.sqrt(C)
        for r in range(C):
            shift -= theta[r, j] / C
        for r in range(C):
            theta[r, j] += shift
            trial[r, j] = theta[r, j]
            momentum[r, j] = rng.standard_normal()
            threshold -= momentum[r, j] ** 2 / 2
    length = STEP_SIZES[0] * (STEP_SIZES[1] / STEP_SIZES[0]) ** rng.random()
    for step in range(LEAPFROG_STEPS + 1):
        density = _log_density(gate, trial, odds, force)
        if step == 0:
            threshold += density
        kick = length / 2 if step in (0, LEAPFROG_STEPS) else length
        for r in range(C):
            for j in range(g):
                for k in range(g):
                    momentum[r, k] += kick * force[r, j] * gate.step[j, k]
            for j in range(g * (step < LEAPFROG_STEPS)):
                for k in range(g):
                    trial[r, j] += length * gate.step[j, k] * momentum[r, k]
    accepted = density - dot(momentum, momentum) / 2 > threshold
    for r in range(C):
        for j in range(g):
            theta[r, j] = trial[r, j] if accepted else theta[r, j]
            for i in range(odds.shape[1]):
                odds[r, i] += theta[r, j] * gate.columns[i, j]


@kernel(allocates=True)
def _log_density(gate: GateData, theta: np.ndarray, odds: np.ndarray, slope: np.ndarray) -> float:
    """Return the log posterior of `theta`, up to a constant, and put its gradient in `slope`."""
    C, g = theta.shape
    total = 0.0
    # A subject's weights, and its responsibilities.
    before = np.empty(C)
    after = np.empty(C)
    for r in range(C):
        for j in range(g):
            slope[r, j] = -theta[r, j] / gate.scale[j] ** 2
            total += slope[r, j] * theta[r, j] / 2
    for i in range(odds.shape[1]):
        top_before = top_after = -np.inf
        for r in range(C):
            value = 0.0
            for j in range(g):
                value += theta[r, j] * gate.columns[i, j]
            before[r] = value
            after[r] = value + odds[r, i]
            top_before = max(top_before, value)
            top_after = max(top_after, after[r])
        sum_before = sum_after = 0.0
        for r in range(C):
            before[r] = math.exp(before[r] - top_before) if before[r] < top_before else 1.0
            after[r] = math.exp(after[r] - top_after) if after[r] < top_after else 1.0
            sum_before += before[r]
            sum_after += after[r]
        total += top_after - top_before + math.log(sum_after / sum_before)
        for r in range(C):
            gap = after[r] / sum_after - before[r] / sum_before
            for j in range(g):
                slope[r, j] += gap * gate.columns[i, j]
    return total
