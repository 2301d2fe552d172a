"""The Typer commands. Each imports the code that does its work only when it runs."""

from pathlib import Path
from typing import Annotated

import typer

from penalized._version import __version__
from wbfmr_bayes._cli.options import (
    BandOptions,
    ColumnOptions,
    Coverage,
    Force,
    InspectOptions,
    ModelOptions,
    Out,
    OutFile,
    PowerOptions,
    RowOptions,
    RunOptions,
    Saved,
    TableFile,
    grouped,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"wbfmr-bayes {__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Find hidden groups in which a curve or image relates differently to a number."""


@app.command()
@grouped
def demo(
    model: ModelOptions,
    bands: BandOptions,
    running: RunOptions,
    out: Out = Path("wbfmr-demo"),
    force: Force = False,
) -> None:
    """Run the whole job on the paper's simulated data."""
    from wbfmr_bayes._cli.analysis import run_demo

    run_demo(model, bands, running, out, force)


@app.command()
@grouped
def inspect(file: TableFile, columns: InspectOptions, rows: RowOptions) -> None:
    """Show what a file holds, and the flags that it likely needs."""
    from wbfmr_bayes._cli.inputs import inspect_file

    inspect_file(file, columns, rows)


@app.command()
@grouped
def fit(
    file: TableFile,
    columns: ColumnOptions,
    rows: RowOptions,
    model: ModelOptions,
    running: RunOptions,
    out: Out,
    force: Force = False,
) -> None:
    """Weigh the groups, fit the model that wins, and write a report without bands."""
    from wbfmr_bayes._cli.analysis import analyse
    from wbfmr_bayes._storage.output import claiming

    no_bands = BandOptions(prior=["none"], resamples=0)
    with claiming(out, force) as output:
        analyse(file, columns, rows, model, no_bands, running, output, "fit")


@app.command()
@grouped
def compare(
    file: TableFile,
    columns: ColumnOptions,
    rows: RowOptions,
    model: ModelOptions,
    bands: BandOptions,
    running: RunOptions,
    out: Out,
    force: Force = False,
) -> None:
    """Do as fit does, and add posteriors, bands, regions and diagnostics."""
    from wbfmr_bayes._cli.analysis import analyse
    from wbfmr_bayes._storage.output import claiming

    with claiming(out, force) as output:
        analyse(file, columns, rows, model, bands, running, output, "compare")


@app.command()
@grouped
def predict(
    saved: Saved,
    file: TableFile,
    rows: RowOptions,
    method: Annotated[
        str | None, typer.Option(help="best (the default), em, laplace or sparse_laplace.")
    ] = None,
    new_subjects: Annotated[
        bool,
        typer.Option("--new-subjects", help="Take ids that the fit knows as new all the same."),
    ] = False,
    prob: Coverage = 0.9,
    out: OutFile = None,
    force: Force = False,
) -> None:
    """Predict for new subjects, as CSV on standard output; with responses, give memberships too."""
    from wbfmr_bayes._cli.compiling import announcing_compilation
    from wbfmr_bayes._cli.reuse import write_predictions

    with announcing_compilation():
        write_predictions(saved, file, rows, method, new_subjects, prob, out, force)


@app.command()
@grouped
def power(
    saved: Saved,
    planted: PowerOptions,
    running: RunOptions,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder for the table and figure; by default the fit's.", metavar="DIR"
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Show which groups the study could have found, or a larger one could find."""
    from wbfmr_bayes._cli.compiling import announcing_compilation
    from wbfmr_bayes._cli.reuse import write_power

    with announcing_compilation():
        write_power(saved, planted, running, out or saved.parent, force)


@app.command()
def report(
    saved: Saved,
    out: OutFile = None,
    figures: Annotated[
        Path | None, typer.Option(help="Write only the figures, to this folder.", metavar="DIR")
    ] = None,
    format: Annotated[str, typer.Option(help="Of those: pdf, svg, png or tiff.")] = "pdf",
    force: Force = False,
) -> None:
    """Rebuild report.html, beside the saved fit; or its figures, for print."""
    from wbfmr_bayes._cli.compiling import announcing_compilation
    from wbfmr_bayes._cli.reuse import rebuild_figures, rebuild_report

    with announcing_compilation():
        if out or not figures:
            rebuild_report(saved, out, force)
        if figures:
            rebuild_figures(saved, figures, format, force)


@app.command()
def warm() -> None:
    """Compile everything now, as for a container's image or a cluster's node."""
    from wbfmr_bayes._cli.warm import warm_cache

    warm_cache()
