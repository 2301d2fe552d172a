"""The EM's search over the number of components, the basis and the penalty."""

from penalized._paper.search.path import trace_path
from penalized._paper.search.record import new_record, recall, record_candidate
from penalized._paper.search.rules import Context, judge
from penalized._paper.search.task import Fit, Task, penalty_weights
from penalized._paper.search.training import TrainingSets
