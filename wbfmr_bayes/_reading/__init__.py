"""Read a user's files into arrays, or raise one error that says what is wrong.

`formats` reads a file of any format into a `Table`, which `opening` transposes or joins as the
flags ask. From that table, `dataset` takes the subjects' rows (`where`, `rows`, `summaries`),
curves (`curves`, `positions`, `long`), images (`images`) and covariates (`covariates`).
`new_subjects` calls `dataset` for the `predict` command, and `likely` calls it for `inspect`.
"""

from wbfmr_bayes._reading.account import describe_account
from wbfmr_bayes._reading.dataset import read_dataset
from wbfmr_bayes._reading.images import write_nifti
from wbfmr_bayes._reading.likely import likely_reading
from wbfmr_bayes._reading.new_subjects import read_new_subjects
from wbfmr_bayes._reading.types import Dataset, Request, Source

__all__ = [
    "Dataset",
    "Request",
    "Source",
    "describe_account",
    "likely_reading",
    "read_dataset",
    "read_new_subjects",
    "write_nifti",
]
