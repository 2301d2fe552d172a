"""Running chains side by side in threads.

NumPyro's own parallel chains need a device count that is set before JAX first computes anything.
Threads that call one compiled function need no setting, and leave the user's alone.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import jax
import numpy as np
from jax import lax
from numpyro.infer import NUTS
from numpyro.infer.hmc import HMCState
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import unconstrain_fn

from penalized._parallel import run_tasks, start_stage
from wbfmr_bayes._models.paper import laplace_model, sparse_laplace_model
from wbfmr_bayes._models.priors import ModelData
from wbfmr_bayes._models.responses import Sites
from wbfmr_bayes._samplers.common.inference_data import Values
from wbfmr_bayes._samplers.common.plan import Plan
from wbfmr_bayes._samplers.gibbs.kernel import BlockedGibbs, GibbsState, sweeper

JaxState: TypeAlias = GibbsState | HMCState

# Draws between returns to Python, where progress is shown and Ctrl-C is heard.
_CHUNK = 20


@dataclass
class JaxChain:
    """One chain: its kernel, its data and its current state."""

    kernel: MCMCKernel
    data: ModelData
    state: JaxState


def start_chains(
    plan: Plan, data: ModelData, starts: Sequence[Values], seed: list[int]
) -> list[JaxChain]:
    """Return a chain for each of `starts`, which each give a value for every latent site."""
    model = laplace_model if plan.prior == "laplace" else sparse_laplace_model
    is_nuts = plan.sampler == "nuts"
    kernel = NUTS(model, target_accept_prob=0.85) if is_nuts else BlockedGibbs(model)
    chains = []
    with jax.enable_x64(True):
        # Copies: an array that JAX has seen at one precision must not meet it at the other.
        data = jax.tree.map(lambda value: jax.device_put(np.array(value)), data)
        seeds = np.random.SeedSequence(seed).generate_state(len(starts))
        for start, own_seed in zip(starts, seeds, strict=True):
            if is_nuts:
                start = unconstrain_fn(model, (data,), {}, jax.device_put(start))
            state = kernel.init(jax.random.key(int(own_seed)), plan.num_warmup, start, (data,), {})
            chains.append(JaxChain(kernel, data, state))
    return chains


def run_chains(
    chains: Sequence[JaxChain],
    num_warmup: int,
    num_samples: int,
    thinning: int,
    process: Callable[[int, Values], Values],
    n_jobs: int | None,
    stage: str,
) -> list[list[Values]]:
    """Advance every chain, and return for each the list of its processed chunks of draws.

    Each chunk goes through `process(chain's number, draws)`. The draws hold the latent sites, and
    for NUTS its statistics under ArviZ's names.
    """
    tick = start_stage(stage, len(chains) * (num_warmup + num_samples * thinning))
    stop = threading.Event()
    running = [threading.Lock() for _ in chains]

    def run(number: int) -> list[Values]:
        chain = chains[number]
        kept: list[Values] = []
        with running[number], jax.enable_x64(True):
            for total, stride, keep in ((num_warmup, 1, False), (num_samples, thinning, True)):
                for done in range(0, total, _CHUNK):
                    if stop.is_set():
                        return kept
                    count = min(_CHUNK, total - done)
                    steps = stride * (np.arange(_CHUNK) < count)
                    chain.state, draws = _advance(chain.kernel, chain.state, chain.data, steps)
                    values = {name: np.asarray(value)[:count] for name, value in draws.items()}
                    if keep:
                        kept.append(process(number, values))
                    tick(count * stride)
        return kept

    with jax.enable_x64(True):
        # Compile here, once: NumPyro's handlers, which tracing runs, are not thread-safe.
        for chain in chains:
            _advance(chain.kernel, chain.state, chain.data, np.zeros(_CHUNK, int))
    try:
        tasks = [partial(run, number) for number in range(len(chains))]
        return run_tasks(tasks, n_jobs, backend="threading")
    finally:
        stop.set()
        for lock in running:  # Python must not exit while a thread is inside XLA.
            with lock:
                pass


@partial(jax.jit, static_argnums=0)
def _advance(
    kernel: MCMCKernel, state: JaxState, data: ModelData, steps: jax.Array
) -> tuple[JaxState, Sites]:
    """Return the new state and a draw for each entry of `steps`, made after that many steps."""
    step: Callable[..., JaxState] = partial(kernel.sample, model_args=(data,), model_kwargs={})
    if isinstance(kernel, BlockedGibbs):
        step = sweeper(data)

    def draw(state: JaxState, count: jax.Array) -> tuple[JaxState, Sites]:
        state = lax.fori_loop(0, count, lambda _, state: step(state), state)
        if isinstance(state, GibbsState):
            return state, state.z
        return state, kernel.postprocess_fn((data,), {})(state.z) | {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "acceptance_rate": state.accept_prob,
            "n_steps": state.num_steps,
            "step_size": state.adapt_state.step_size,
        }

    return lax.scan(draw, state, steps)
