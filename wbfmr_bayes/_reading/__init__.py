"""The input stage: from a user's files to arrays, or to one message that says what is wrong.

Every format becomes a `Table` (`_formats`), from which `_dataset` takes the subjects' rows
(`_rows`), curves (`_curves`), images (`_images`) and covariates (`_covariates`).
"""

from wbfmr_bayes._reading._dataset import read_dataset, read_new_subjects
from wbfmr_bayes._reading._images import write_nifti
from wbfmr_bayes._reading._types import Dataset, Request, Source

__all__ = ["Dataset", "Request", "Source", "read_dataset", "read_new_subjects", "write_nifti"]
