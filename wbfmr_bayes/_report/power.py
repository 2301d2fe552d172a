"""The figure and the text of a table from `power`."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from penalized._inference import colour
from wbfmr_bayes._report.canvas import new_figure, report_style

_USUAL_POWER = 0.8


def plot_power(table: pd.DataFrame) -> Figure:
    """Draw the share of studies in which planted groups are found.

    There is a panel for each kind of groups, and a line for each number of subjects.

    Parameters
    ----------
    table : DataFrame
        The result of `Comparison.power` or `FlexibleMixtureRegression.power`.

    Returns
    -------
    figure : Matplotlib figure
        The figure, which `savefig` can write to a file.
    """
    kinds = table.groupby("kind", sort=False)
    with report_style():
        figure, (axes,) = new_figure(3.3 * len(kinds), 3.1, columns=len(kinds))
        for ax, (kind, rows) in zip(axes, kinds, strict=True):
            ax.axhline(_USUAL_POWER, color="0.7", linewidth=0.7, linestyle="--")
            for k, (n, own) in enumerate(rows.groupby("n_subjects")):
                ax.vlines(own.difference, own.lower, own.upper, color=colour(k), alpha=0.4)
                ax.plot(own.difference, own.share_found, "o-", color=colour(k), label=f"{n:,}")
            ax.set(title=f"Groups that differ in {kind}", ylim=(-0.03, 1.03))
            ax.set(xlabel="Difference, in SDs of the errors", xticks=rows.difference.unique())
            ax.yaxis.set_major_formatter(PercentFormatter(1))
        axes[0].set_ylabel("Studies with groups supported")
        axes[0].legend(title="Subjects", title_fontsize=8.5)
    return figure


def power_text(table: pd.DataFrame, share: float) -> str:
    """Return the table as the terminal shows it. `share` is the second group's."""
    shown = pd.DataFrame(
        {
            "Groups differ in": table.kind,
            "by (SDs)": table.difference.map("{:g}".format),
            "Gap": table.gap.map("{:.3g}".format),
            "Subjects": table.n_subjects.map("{:,}".format),
            "Groups found": table.share_found.map("{:.0%}".format),
            "95% interval": [f"{row.lower:.0%} to {row.upper:.0%}" for row in table.itertuples()],
            "or a varying effect": table.share_found_or_varies.map("{:.0%}".format),
        }
    )
    return (
        f"Two groups, with {1 - share:.0%} and {share:.0%} of the subjects, were planted in the "
        "fit. The gap is the root mean square difference of their means, on the scale of the fit, "
        f"and is also given in standard deviations of the errors.\n{shown.to_string(index=False)}"
    )
