"""Read a user's files into arrays, or raise one error that says what is wrong.

`formats/` reads a file of any format into a `Table`. `names/` works out what its columns hold.
`assembly/` makes a `Dataset` of it, by one path for the commands `fit`, `predict` and `inspect`.
"""

from wbfmr_bayes._reading.assembly.account import describe_account
from wbfmr_bayes._reading.assembly.dataset import read_dataset
from wbfmr_bayes._reading.assembly.images import affine_in_mm, write_nifti
from wbfmr_bayes._reading.assembly.likely import likely_reading
from wbfmr_bayes._reading.assembly.new_subjects import read_new_subjects
from wbfmr_bayes._reading.types import Dataset, Request, Source
