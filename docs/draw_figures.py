"""Draw the manual's figures that come from its own examples, into docs/images.

Run it in a folder that holds the tutorials' `bikes`, `dti` and `strokes`, and the demo's
`wbfmr-demo`. It needs Chromium for the picture of the report.
"""

import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

from penalized import FlexibleMixtureRegression
from wbfmr_bayes import load, plot_power
from wbfmr_bayes._report.canvas import report_style
from wbfmr_bayes._report.page import draw

DOCS = Path(__file__).parent
IMAGES = DOCS / "images"
COLOURS = np.array(["#0072B2", "#D55E00", "#009E73"])


def run_example(page):
    """Run the first Python example on a page, and return its variables."""
    text = (DOCS / page).read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    return names


def save_pictures(comparison, stems):
    """Save those of the report's figures that `stems` gives a file's name for."""
    for picture in (one for some in draw(comparison._result).values() for one in some):
        if picture.name in stems:
            with report_style():
                picture.figure.savefig(IMAGES / f"{stems[picture.name]}.png", dpi=100)


def components_and_groups():
    """Draw one group that the EM cuts into components, beside the example's two true groups."""
    example = run_example("groups.md")
    X = example["X"]
    s = example["s"]
    two = example["model"]
    y = np.exp(0.6 * s + np.random.default_rng(1).normal(0, 0.25, len(s)))
    one = FlexibleMixtureRegression().fit(X, y)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    left.scatter(s, y, 12, COLOURS[one.em_.labels_])
    left.set_title(f"The EM’s {one.em_.n_components_} components. Groups: {one.evidence_.verdict}")
    right.scatter(s, example["y"], 12, COLOURS[two.labels_])
    right.set_title(f"{two.n_groups_} groups: {two.evidence_.verdict}")
    for ax in (left, right):
        ax.set(xlabel="True index", ylabel="Response")
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(IMAGES / "groups.png", dpi=90)


def first_screen(report):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        page.goto(report.resolve().as_uri())
        page.locator("#first-screen").screenshot(path=IMAGES / "report.png")


def main():
    names = ("main", "verdict_one_group", "verdict_mixture", "level0")
    save_pictures(load("bikes/fit.nc"), {name: f"bikes_{name}" for name in names})
    save_pictures(load("strokes/fit.nc"), {"main": "lesions_main"})
    save_pictures(run_example("best.md")["result"], {"main": "best"})
    components_and_groups()
    plot_power(pd.read_csv("dti/power.csv")).savefig(IMAGES / "power.png", dpi=90)
    first_screen(Path("wbfmr-demo/report.html"))


if __name__ == "__main__":
    main()
