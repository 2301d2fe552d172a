"""The work of the commands `fit`, `compare` and `demo`."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import typer

from penalized._checks import check_count
from penalized._data import notice_levels, parse_steps, subjects_by_id
from penalized._errors import InputError
from penalized._estimators import WaveletMixtureRegression, settings_of
from penalized._flexible.verdict import check_refits, read_for_start
from penalized._inference import checked_columns
from penalized._parallel import count_workers, start_stage
from penalized._progress import progress_bars
from penalized._simulate import simulate
from penalized._wording import naming_rows, quoted
from wbfmr_bayes._cli.cluster import cluster
from wbfmr_bayes._cli.compiling import announcing_compilation, cache_compilations, work_ahead
from wbfmr_bayes._cli.inputs import make_request, print_reading_notes
from wbfmr_bayes._cli.options import (
    BandOptions,
    ColumnOptions,
    ModelOptions,
    RowOptions,
    RunOptions,
    as_flags,
    numbers_in,
)
from wbfmr_bayes._cli.terminal import say
from wbfmr_bayes._models.priors import PRIORS
from wbfmr_bayes._reading import read_dataset
from wbfmr_bayes._report.answers import first_screen
from wbfmr_bayes._report.cautions import warning_lines
from wbfmr_bayes._result import job
from wbfmr_bayes._result.result import Result
from wbfmr_bayes._samplers.common.plan import DEFAULT_DRAWS, DEFAULT_WARMUP, Plan, SamplerSettings
from wbfmr_bayes._storage.netcdf import read
from wbfmr_bayes._storage.output import Output, claiming


def analyse(
    file: Path,
    columns: ColumnOptions,
    rows: RowOptions,
    model: ModelOptions,
    bands: BandOptions,
    running: RunOptions,
    output: Output,
    name: str,
    shown_as: Path | None = None,
    truth: np.ndarray | None = None,
) -> None:
    """Read `file`, analyse it, write the results to `output`, and print the answers.

    Each stage is on disk before the next starts. The exit status is 1 if a posterior
    that was asked for is missing.

    The result records a command that would repeat the run. `name` is that command's name, and
    `shown_as` is the path that it gives for `file`, if the file will be kept elsewhere. `truth`
    holds the functions from which simulated data were drawn.
    """
    em = _estimator(model, running)
    plans = _plans(bands, running)
    job.check_resamples("--resamples", bands.resamples)
    tests = check_count("--test", model.test, 0)
    refits = check_refits("--refits", model.refits)
    stages = job.Stages(bands.resamples, tests, refits, plans, running.jobs, running.seed)
    recorded_bands = BandOptions() if name == "fit" else bands
    flags = as_flags(columns, rows, model, recorded_bands, RunOptions(seed=running.seed))
    command = ("wbfmr", name, str(shown_as or file), *flags)
    settings = settings_of(em)
    # The flexible model allows limits with t errors, so those are checked as normal errors.
    family = "normal" if model.family == "student_t" else model.family
    replace(settings, family=family).response.check()
    steps = parse_steps(columns.preprocess)
    data = read_dataset(file, replace(make_request(columns, rows), binary=model.family == "binary"))
    if columns.better and data.source.labels and not columns.event:
        choices = " or ".join(map(quoted, data.source.labels))
        raise InputError(f"--better is of one label’s probability, so give --event {choices}.")
    print_reading_notes(data)
    stages = replace(stages, unused=data.unused)
    if plans:
        cache_compilations()

    with (
        cluster(running.scheduler),
        progress_bars(),
        naming_rows(data.places),
        ExitStack() as stack,
    ):
        subjects = subjects_by_id(data.ids) if columns.rows == "subjects" else None
        settings, layout, sample = read_for_start(
            settings,
            data.X,
            data.response,
            data.grid,
            data.covariates,
            data.mask,
            data.gate,
            subjects,
            data.ids,
            data.details._replace(reference=columns.reference, better=columns.better),
            steps,
        )
        outside = None if data.outside is None else checked_columns(data.outside, data.ids)
        if columns.rows == "subjects":
            sample = notice_levels(sample, data.ids)
        ahead = work_ahead(layout.is_plain, any(plan.basis == "dictionary" for plan in plans))
        stack.enter_context(
            announcing_compilation(ahead if count_workers(running.jobs) > 1 else ())
        )
        result = job.start_result(settings, layout, sample, data.ids, bands.prob, stages)
        result = replace(
            result,
            source=data.source,
            notes=tuple(data.notes),
            command=command,
            truth=truth,
            outside=outside,
        )
        try:
            result = job.complete(result, stages, output.keep)
            advance = start_stage("Report", 1)
            output.finish(result)
            advance(1)
        except KeyboardInterrupt:
            if output.write_up_stages():
                say(f"Interrupted. What was finished is in {output.for_stages}.")
            raise
    for line in warning_lines(result, n_told=len(data.notes)):
        say(line)
    print(first_screen(result, warnings=False, folder=output.folder))
    print(f"Report: {output.folder / 'report.html'}")
    is_missing = not result.best_posterior and any(p.prior == "sparse_laplace" for p in plans)
    if is_missing or len(result.posteriors) < len(plans):
        raise typer.Exit(1)


def run_demo(
    model: ModelOptions, bands: BandOptions, running: RunOptions, out: Path, force: bool
) -> None:
    """Simulate the paper's smooth setting, and analyse it as any file would be."""
    data = simulate("smooth", random_state=running.seed)
    table = pd.DataFrame(data.X, columns=[repr(t) for t in data.grid.tolist()])
    table = pd.concat([pd.DataFrame({"y": data.y, "true_component": data.labels}), table], axis=1)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "simulated.csv")
        table.to_csv(file, index=False)
        is_rerun = _is_demo(out)
        kept = out / file.name
        if kept.is_file() and not is_rerun and kept.read_bytes() != file.read_bytes():
            raise InputError(f"The demo would overwrite {kept}. Move it, or choose another --out.")
        with claiming(out, force or is_rerun, file) as output:
            options = (ColumnOptions("y"), RowOptions(), model, bands, running)
            analyse(file, *options, output, "compare", kept, data.coef_functions)


def _is_demo(folder: Path) -> bool:
    """Return whether the demo wrote the result in `folder`, which is then safe to replace."""
    try:
        saved = read(folder / "fit.nc")
    except InputError:
        return False
    return isinstance(saved, Result) and saved.truth is not None


def _estimator(model: ModelOptions, running: RunOptions) -> WaveletMixtureRegression:
    """Return the unfitted EM estimator that the options describe."""
    return WaveletMixtureRegression(
        numbers_in("--components", model.components, int),
        j0=None if model.j0 is None else numbers_in("--j0", model.j0, int),
        lam=None if model.lam is None else numbers_in("--lam", model.lam, float),
        criterion=model.criterion,
        cv=model.folds,
        adaptive=model.adaptive,
        gamma=model.gamma,
        wavelet=model.wavelet,
        boundary=model.boundary,
        n_shifts=check_count("--shifts", model.shifts),
        solver=model.solver,
        gate_curves=model.gate_curves,
        family=model.family,
        limits=None if model.floor is model.ceiling is None else (model.floor, model.ceiling),
        response_transform=model.transform,
        n_jobs=running.jobs,
        random_state=check_count("--seed", running.seed, 0),
    )


def _plans(bands: BandOptions, running: RunOptions) -> list[Plan]:
    """Return a checked sampling plan for each prior that the options ask for."""
    names = [name.strip() for given in bands.prior or PRIORS for name in given.split(",")]
    warmup = DEFAULT_WARMUP if bands.warmup is None else check_count("--warmup", bands.warmup, 0)
    draws = DEFAULT_DRAWS if bands.draws is None else check_count("--draws", bands.draws)
    template = SamplerSettings(
        prior=PRIORS[0],
        priors=None,
        basis=bands.basis,
        sampler=bands.sampler,
        num_chains=check_count("--chains", bands.chains),
        num_warmup=warmup,
        num_samples=draws,
        thinning=bands.thinning,
        n_jobs=running.jobs,
        random_state=running.seed,
    )
    return job.one_per_prior(template, [] if names == ["none"] else names)
