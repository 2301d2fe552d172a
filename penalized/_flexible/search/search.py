"""The search for the best fit with each number of groups, with the curves and without."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from penalized._data import Sample
from penalized._flexible.model.candidate import Candidate
from penalized._flexible.model.columns import Column, Inputs
from penalized._flexible.model.data import Data
from penalized._flexible.model.features import RANDOM_SLOPES, Feature
from penalized._flexible.model.level import Level
from penalized._flexible.model.level_fitting import slowed
from penalized._flexible.model.response import Response
from penalized._flexible.model.terms import Term, index_function
from penalized._flexible.search import starts
from penalized._flexible.search.moves import Moves
from penalized._flexible.search.observed import Observed, switch_on, zero_term
from penalized._flexible.search.readings import readings_of
from penalized._flexible.search.results import SearchResults
from penalized._flexible.search.supports import Grouping, Support, Supports
from penalized._paper.fitting import WaveletFit, search_again

_bic = attrgetter("bic")
# This many of the best starts are improved, for each number of experts.
_STARTS_IMPROVED = 2
# The search takes no further step from a fit that trails the best by this much in BIC.
_MOST_BIC_GAP = 25.0


@dataclass(frozen=True)
class SearchSettings:
    """What a search tries.

    `em` is a fit of the EM whose bases and numbers of components it follows. If `shapes` is false,
    the errors stay normal. `readings` are the models of the response, and by default are all that
    the data allow. A `thorough` search also continues from fits that are far behind the best, as is
    needed when the number of groups is fixed.
    """

    em: WaveletFit
    most_groups: int
    n_jobs: int | None
    seed: int
    shapes: bool = True
    readings: Sequence[Response] = ()
    thorough: bool = False


def search(
    sample: Sample, settings: SearchSettings, start: WaveletFit | None = None
) -> SearchResults:
    """Return the flexible fits to `sample`, with the best spec for each number of groups.

    They start from the EM's fit to `sample`, which is made here unless it is given as `start`.
    """
    fit = start or search_again(settings.em, sample, settings.n_jobs, settings.seed)
    inputs = Inputs(fit.design.blocks, sample)
    found = SearchResults(fit, sample)
    observed = Observed.of(fit.design, inputs)
    supports = Supports(fit, inputs, settings.n_jobs, settings.seed)
    readings = settings.readings or readings_of(sample, fit.layout.scale)
    of_zeros = supports.of_zeros() if any(one.has_zeros for one in readings) else []

    def begin(response: Response) -> _Beginning:
        data = Data(inputs, response, sample.subjects.repeated)
        flat = starts.line(data, {}, observed.covariates)
        singles = supports.of_one_component(flat) + supports.of_known_groups(flat)
        zeros = _zero_terms(inputs, observed, of_zeros, singles) if response.has_zeros else []
        robust = fit.layout.is_student and settings.shapes and response.kind.has_scale
        terms = _without_curves(observed.terms)
        gate = _without_curves(observed.gate)
        moves = Moves((), terms, (), gate, settings.shapes, observed.varying, zeros)
        without = _Search(data, flat.level, observed, moves, found, robust, settings.thorough)
        return _Beginning(flat, singles, without)

    def is_wanted(reading: _Beginning) -> bool:
        """A count model gives zeros by itself. If those are enough, no reading needs a pile."""
        response = reading.flat.data.response
        is_optional = response.has_zeros and not response.kind.has_scale
        with_curves = reading.without.with_curves(supports.columns)
        return not is_optional or with_curves.pile_lowers_bic(reading.singles)

    begun: Iterable[_Beginning] = takewhile(is_wanted, map(begin, readings))
    # Random effects make mixtures dear, so they are tried on the best reading first.
    is_thrifty = sample.subjects.repeated and len(readings) > 1 and not settings.thorough
    if is_thrifty:
        scored = [(reading.best_single_bic(supports.columns), reading) for reading in begun]
        begun = [reading for _, reading in sorted(scored, key=itemgetter(0))]
    groupings: list[Grouping] = []
    searches: list[_Search] = []
    for flat, singles, without in begun:
        if is_thrifty and searches and not found.has_leading_mixture:
            without.run([{}], [], 1)
            continue
        slow = slowed(flat)
        with_curves = without.with_curves(supports.columns)
        if is_thrifty or not with_curves.trails_another_scale(singles, groupings):
            groupings += supports.of_mixtures(slow)
            searches.append(without.with_curves(supports.columns))
            searches[-1].run(singles, groupings, settings.most_groups)
        without.run([{}], supports.without_curves(slow), settings.most_groups)
    if observed.modes and (best := found.best()) and not best.uses_curves:
        searches[0].from_curvature()  # A U can have no slope at all.
    found.add_continua()
    return found


def _zero_terms(
    inputs: Inputs, observed: Observed, own: Sequence[Support], of_others: Sequence[Support]
) -> list[Term]:
    """Return the terms by which a pile of zeros may depend on an observed column or an index.

    `own` holds the supports that were fitted to the zeros, and an index on one of them costs a
    parameter for each column. An index from `of_others`, which were fitted to the other responses,
    costs one parameter.
    """
    singly = dict.fromkeys(column for support in own for column in support)
    terms = [zero_term(column) for column in (*observed.known, *observed.modes, *singly)]
    for support, cost in (*((one, len(one)) for one in own), *((one, 1) for one in of_others)):
        if support:
            function = np.sum([value * column.numbers for column, value in support.items()], axis=0)
            terms.append(zero_term(inputs.standardised(Column.integral(function)), cost))
    return terms


def _without_curves(terms: Sequence[Term]) -> list[Term]:
    return [term for term in terms if not term.column.uses_curves]


class _Beginning(NamedTuple):
    """What the search on one family and scale of the response starts from."""

    flat: Candidate  # the line without the curves
    singles: list[Support]  # the EM's, with one component
    without: "_Search"  # the search without the curves

    def best_single_bic(self, columns: list[Column]) -> float:
        """Search the fits with one group on these `columns`, and return the lowest BIC."""
        self.without.with_curves(columns).run(self.singles, [], 1)
        best = self.without.found.best(lambda fit: fit.data is self.flat.data)
        return best.bic if best else np.inf


@dataclass(frozen=True)
class _Search:
    """The search on one scale. Each number of experts starts from the best fit with one fewer."""

    data: Data
    level: Level | None  # of the fit without the curves, from which the others start
    observed: Observed
    moves: Moves
    found: SearchResults
    robust: bool  # whether the EM had t errors, so that its refits need heavy tails
    thorough: bool

    def with_curves(self, columns: list[Column]) -> "_Search":
        """Return the search that may use all that is observed, and an index on these `columns`."""
        own = self.observed
        moves = replace(self.moves, columns=columns, observed=own.terms, gate=own.gate)
        moves = replace(moves, blends=own.blends(columns), contrasts=own.contrasts(columns))
        return replace(self, moves=moves)

    def run(self, singles: list[Support], groupings: list[Grouping], most: int) -> None:
        """Search the fits with one to `most` experts, and record them in `found`.

        The starts come from the EM: `singles` are its supports with one component, and `groupings`
        are its mixtures.
        """
        covariates = self.observed.covariates
        supports = list(singles)
        if not self.level:  # The mixtures' EM had a slower level, and kept what that left.
            supports += [one for grouping in groupings for one in grouping.supports]
        distinct = {frozenset(support): support for support in supports}.values()
        lines = [self._line(support) for support in distinct]
        self.found.has_exact_fit |= any(line.is_exact for line in lines)
        bent = self._improve_best([*lines, *map(starts.bent, lines)])
        fanned = self._improve_best((starts.fanned(fit, self.moves.shapes) for fit in lines), 1)
        if not (single := min(filter(None, (bent, fanned)), key=_bic, default=None)):
            return
        self._improve_best(starts.with_outliers(single), 1)
        plain = min(lines, key=_bic)
        best = single
        if Feature.BEND_IN_CURVES in single.features:  # It may stand in for the index's own bend.
            lone = self.from_curvature()
            allowance = 0.0 if Feature.FUNCTION in single.features else _MOST_BIC_GAP
            if lone.bic < single.bic + allowance:
                best = single = lone
        if self.moves.columns:
            switches = self.observed.switches
            cuts = (starts.observed_split(fit, switches) for fit in dict.fromkeys([plain, single]))
            if close := [fit for fit in cuts if self._is_close(fit)]:
                replace(self.moves, gate=switches).improve(min(close, key=_bic), self.found.record)
        more = [Term.of(Feature.TAILS, 0.7)] if self.robust else []
        slow = slowed(plain)
        for count in range(2, most + 1):
            own = (grouping for grouping in groupings if len(grouping.supports) == count)
            refits = [starts.mixture(self.data, one, covariates, more, slow.level) for one in own]
            splits = [starts.levels(slowed(single), count)] if count > 2 else []
            splits += starts.splits(slow, self.moves.columns) if count == 2 else ()
            if best is not plain and self._is_close(best):
                splits += starts.splits(slowed(best), self.moves.columns)
            if count > 2:
                splits = list(filter(self._is_close, splits))
            splits += [starts.sharing(fit) for fit in refits if np.isfinite(fit.bic)]
            ends = [grown := self._improve_best(refits), self._improve_best(splits)]
            # The starts above lack random slopes, so a shared index is also tried from this fit.
            if grown and grown.features.shared & RANDOM_SLOPES:
                ends.append(self._improve_best([starts.sharing(grown)]))
            best = min(filter(None, ends), key=_bic, default=plain)
            if best is not plain and self._is_close(best):
                self._improve_best(starts.with_outliers(best), 1)
                self._improve(starts.merged(best))
                self._try_switches(best)

    def from_curvature(self) -> Candidate:
        """Return one bent relation, grown from the direction in which the response bends most."""
        support = starts.most_curved(self.data, self.observed.modes)
        start = starts.bent(self._line(support))
        return replace(self.moves, observed=()).improve(start, self.found.record)

    def pile_lowers_bic(self, singles: list[Support]) -> bool:
        """Return whether one expert with a pile of zeros beats all in its family without one."""
        lines = [self._line(support) for support in singles]
        own = self._improve_best(lines, 1)
        family = self.data.response.family

        def is_plain(fit: Candidate) -> bool:
            response = fit.data.response
            return len(fit.sizes) == 1 and response.family == family and not response.has_zeros

        plain = self.found.best(is_plain)
        return bool(own and (not plain or own.bic < plain.bic))

    def trails_another_scale(self, singles: list[Support], groupings: list[Grouping]) -> bool:
        """Return whether one expert does far worse than it has on another power of the response.

        Mixtures take most of a search's time, and are then not worth trying on this scale.
        """
        own = self.data.response

        def is_like(fit: Candidate) -> bool:
            other = fit.data.response
            is_same = (other.family, other.has_zeros) == (own.family, own.has_zeros)
            return is_same and fit.uses_curves and len(fit.sizes) == 1

        if self.thorough or not (earlier := self.found.best(is_like)):
            return False
        self.run(singles, groupings, 1)
        here = self.found.best(lambda fit: fit.data is self.data and len(fit.sizes) == 1)
        return not here or here.bic > earlier.bic + 2 * _MOST_BIC_GAP

    def _line(self, support: Support) -> Candidate:
        return starts.line(self.data, support, self.observed.covariates, self.level)

    def _is_close(self, fit: Candidate) -> bool:
        """Whether `fit` is near enough to the best so far to be worth further steps."""
        return self.thorough or fit.bic <= min(map(_bic, self.found.fits)) + _MOST_BIC_GAP

    def _improve(self, fit: Candidate) -> Candidate:
        return self.moves.improve(fit, self.found.record)

    def _improve_best(
        self, fits: Iterable[Candidate], count: int = _STARTS_IMPROVED
    ) -> Candidate | None:
        """Improve the best `count` of `fits` whose BICs differ, and return the best result.

        Degenerate fits are skipped, and the result is None if all are degenerate.
        """
        chosen: list[Candidate] = []
        for fit in sorted((fit for fit in fits if np.isfinite(fit.bic)), key=_bic):
            self.found.record(fit)
            if len(chosen) < count and all(abs(fit.bic - other.bic) > 0.5 for other in chosen):
                chosen.append(fit)
        return min(map(self._improve, chosen), key=_bic, default=None)

    def _try_switches(self, fit: Candidate) -> None:
        """Let the weights follow what is observed, which may show that no expert is hidden."""
        if not self.moves.columns:
            return
        switches = list(self.observed.switches)
        signals = self.data.inputs.signals
        functions = [
            fit.link_slopes(r).mean() * index_function(fit.terms, r, signals.shape[1])
            for r in range(len(fit.sizes))
        ]
        for function in (*functions, *(other - functions[0] for other in functions[1:])):
            if (spread := (signals @ function).std()) > 1e-6:
                switches.append(switch_on(Column.integral(function / spread)))
        replace(self.moves, gate=[*self.moves.gate, *switches]).improve(fit, self.found.record)
