"""The choice of which λ paths a search traces, and in what order.

A small search traces the whole path for every pair of a basis and a number of components. A large
search does so for one component under every basis, but for more components under only two bases.
Under the other bases it follows the best of those paths, which means that it starts from that
path's best fit and tries only nearby values of λ. This works because subjects are grouped much
alike in any basis.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from penalized._data import BasisChoice
from penalized._paper.search.path import Path, trace_path
from penalized._paper.search.rules import CRITERION_TIE
from penalized._paper.search.task import Fit, Task
from penalized._paper.search.training import TrainingSets
from penalized._parallel import run_tasks, start_stage

# A number of components is not tried under further bases if it trails the leader by the BIC's cost
# of this many parameters, since a change of basis gains less than that.
_MOST_PARAMETERS_BEHIND = 8
# Of the paths that were only followed roughly, this many are traced again if their criterion is
# this close to the leader's.
_RUNNERS_UP = 3
_CLOSE = 15.0


def leader_of(paths: list[Path]) -> Path:
    """Return the path with the lowest criterion, or the first of those that tie up to rounding."""
    lowest = min(path.criterion for path in paths)
    return next(path for path in paths if path.criterion <= lowest + CRITERION_TIE)


def _replacing(paths: list[Path], new: list[Path]) -> list[Path]:
    """Return `paths`, with each replaced by any in `new` that has the same basis and C."""
    by_pair = {(path.choice, path.n_components): path for path in new}
    return [by_pair.get((path.choice, path.n_components), path) for path in paths]


@dataclass(frozen=True)
class Schedule:
    """Traces the paths of one search in parallel, and skips those that cannot win."""

    task: Task
    sets: TrainingSets
    pilots: list[Fit] | None
    n_jobs: int | None

    def trace(
        self, choices: Sequence[BasisChoice], components: Sequence[int], stage: str | None
    ) -> list[Path]:
        """Return a path for each pair of a basis and a number of components that could win.

        If the task asks for baselines, paths without the curves are included. `components` must be
        in decreasing order, and `stage` names the progress bar.
        """
        task = self.task
        flat = replace(task, lams=np.zeros(1), solver="fast")
        last = [partial(trace_path, flat, self.sets, None, C) for C in components]
        last = last if task.with_baselines else []
        if not task.is_large or len(choices) < 3:
            # Paths on one basis are neighbours, so that they share its matrix.
            jobs = [self._job(basis, C) for basis in choices for C in components]
            return run_tasks(jobs + last, self.n_jobs, stage)

        advance = start_stage(stage, 3)
        first_bases = (choices[0], choices[(len(choices) - 1) // 2])
        order = [*first_bases, *(basis for basis in choices if basis not in first_bases)]
        pairs = [
            (basis, C) for basis in order for C in components if C == 1 or basis in first_bases
        ]
        paths = self._run([self._job(*pair) for pair in pairs] + last)
        advance(1)
        several = [C for C in reversed(components) if C > 1]
        for C in several:
            paths += self._follow(paths, choices, C)
        advance(1)
        for C in several:  # It may have trailed only for want of a good basis.
            paths += self._follow(paths, choices, C)
        paths = self._explore_best_basis(paths)
        advance(1)
        return sorted(paths, key=lambda path: path.choice.size if path.choice else 0)

    def finish(self, paths: list[Path], components: Sequence[int]) -> list[Path]:
        """Trace the leading paths again thoroughly, and return the updated `paths`.

        Only the leaders are worth that time. Refining a path can cost it the lead, so this repeats
        until the leader and its close rivals are all refined.
        """
        while True:
            rivals = [path for path in paths if path.choice and path.n_components in components]
            leader = leader_of(rivals)
            close = [p for p in rivals if p.guide and p.criterion < leader.criterion + _CLOSE]
            close = sorted(close, key=lambda path: path.criterion)[:_RUNNERS_UP]
            unrefined = [path for path in close if not path.refined]
            if leader.refined and not unrefined:
                return paths
            again = unrefined or [leader]
            done = self._run(self._job(p.choice, p.n_components, p.guide, True) for p in again)
            paths = _replacing(paths, done)

    def _explore_best_basis(self, paths: list[Path]) -> list[Path]:
        """Trace the followed paths under the leader's basis from the top, and keep any no worse.

        This is skipped if most fits on each of them failed to converge, which shows that the
        basis's columns are too collinear for fresh starts.
        """
        leader = leader_of([path for path in paths if path.choice])
        followed = [path for path in paths if path.guide and path.choice == leader.choice]
        if not any(path.table["converged"].mean() >= 0.5 for path in followed):
            return paths
        fresh = self._run(self._job(path.choice, path.n_components) for path in followed)
        pairs = zip(fresh, followed, strict=True)
        return _replacing(paths, [new for new, old in pairs if new.criterion <= old.criterion])

    def _follow(self, paths: list[Path], choices: Sequence[BasisChoice], C: int) -> list[Path]:
        """Return new paths with C components, which follow the best such path so far.

        Every basis that has no such path gets one if C is close to the leader. Otherwise only the
        leader's basis does.
        """
        rivals = [path for path in paths if path.choice]
        own = [path for path in rivals if path.n_components == C]
        guide = leader_of(own)
        leader = leader_of(rivals)
        wanted = [basis for basis in choices if all(basis != path.choice for path in own)]
        if guide.best is None:  # There is nothing to follow.
            return self._run(self._job(basis, C) for basis in wanted if basis == leader.choice)
        margin = _MOST_PARAMETERS_BEHIND * np.log(len(self.task.sample.subjects))
        if guide.criterion > leader.criterion + margin:
            wanted = [basis for basis in wanted if basis == leader.choice]
        return self._run(self._job(basis, C, guide) for basis in wanted)

    def _job(
        self, basis: BasisChoice | None, C: int, guide: Path | None = None, thorough: bool = False
    ) -> Callable[[], Path]:
        """Return a function without arguments that traces one path."""
        return partial(trace_path, self.task, self.sets, basis, C, self.pilots, guide, thorough)

    def _run(self, jobs: Iterable[Callable[[], Path]]) -> list[Path]:
        return run_tasks(list(jobs), self.n_jobs)
