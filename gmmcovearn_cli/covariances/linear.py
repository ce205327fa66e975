"""Standard errors of many linear functions of mean products, in one pass, with no covariances."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from gmmcovearn_cli.arrays import Floats, Ints
from gmmcovearn_cli.covariances.forms import Scores
from gmmcovearn_cli.covariances.noise import ClusterSums
from gmmcovearn_cli.covariances.sample import Growth, Moments
from gmmcovearn_cli.covariances.variance import MomentVariance
from gmmcovearn_cli.data.panel import Panel
from gmmcovearn_cli.data.people import Label, People
from gmmcovearn_cli.records import record


@record
class Statistics:
    """`count` functions of `moments`. `loadings(own)` is (count, K), for the moments at `own`.

    Each product is centred on its moment's `centre`. The moments are of `growth`, if it is given.
    """

    moments: Moments
    count: int
    loadings: Callable[[Ints], Floats]
    centre: Floats
    growth: Growth | None = None


def errors_from_variance(variance: MomentVariance, group: Statistics, at: Ints) -> Floats:
    """Without the people, for a group whose moments stand at `at` among the variance's."""
    loadings, centre = np.zeros((1, len(variance.value), group.count)), variance.value.copy()
    loadings[0, at], centre[at] = group.loadings(np.arange(len(at))).T, group.centre
    return np.asarray(variance.meat(loadings, centre).matrices[0].diagonal().clip(0) ** 0.5)


def standard_errors(panel: Panel, groups: Sequence[Statistics]) -> list[Floats]:
    """Those of each group's statistics, from a pass over the people."""
    ends = np.cumsum([group.count for group in groups])
    scorers: dict[Label, list[_Scorer]] = {}
    for group, end in zip(groups, ends, strict=True):
        cells = group.moments.cells
        for cohort, own in zip(cells.cohorts, cells.of_cohort, strict=True):
            scorers.setdefault(cohort, []).append(_Scorer.of(group, own, end - group.count))
    kernel = _SquaredScores(scorers, int(ends[-1]))
    totals = panel.total(kernel, "Standard errors of the tables", in_bulk=True)
    squares = reduce(add, totals.by_cohort.values())
    if isinstance(squares, ClusterSums):
        squares = (squares.merged()[1] ** 2).sum(axis=1)
    return np.split(np.sqrt(squares), ends[:-1])


@record
class _Scorer:
    """One cohort's part in the statistics at `places`: its `scores`, times any `mixing`."""

    growth: Growth | None
    places: Ints
    scores: Scores
    mixing: Floats | None = None

    @classmethod
    def of(cls, group: Statistics, own: Ints, offset: int) -> "_Scorer":
        loadings = (group.loadings(own) / group.moments.weight[own]).T
        pairs = group.moments.cells.pairs[:, own]
        zeros, count = np.zeros(pairs.max() + 1), group.moments.count[own]
        scores_of = partial(Scores.of, zeros, pairs, fitted=group.centre[own], count=count)
        if len(places := np.flatnonzero(loadings.any(axis=0))) <= 2 * len(own):
            scores = scores_of(loadings[None])
            return cls(group.growth, offset + scores.places, scores)
        # Many statistics of a few moments follow from those moments' own scores.
        scores = scores_of(np.eye(len(own))[None])
        return cls(group.growth, offset + places, scores, loadings[np.ix_(scores.places, places)].T)

    def __call__(self, people: People) -> Floats:
        """(len(places), n)."""
        scores: Floats = self.scores(self._series(people))[0]
        return scores if self.mixing is None else self.mixing @ scores

    def squares(self, people: People) -> Floats:
        """The same, squared and summed over the people."""
        runs = (scores for (scores,) in self.scores.in_runs(self._series(people)))
        if self.mixing is None:
            return np.asarray(sum(np.vecdot(scores, scores) for scores in runs))
        outer = sum(scores @ scores.T for scores in runs)
        return np.asarray(np.vecdot(self.mixing @ outer, self.mixing).clip(0))

    def _series(self, people: People) -> People:
        """The people with the values that the moments pair."""
        return people if self.growth is None else replace(people, values=self.growth(people.values))


@record
class _SquaredScores:
    scorers: Mapping[Label, Sequence[_Scorer]]
    count: int

    def __call__(self, cohort: Label, people: People) -> Any:
        scorers = self.scorers.get(cohort, ())
        if people.cluster is not None:
            return ClusterSums.over(people, partial(self._scores, scorers))
        squares = np.zeros(self.count)
        for scorer in scorers:
            squares[scorer.places] += scorer.squares(people)
        return squares

    def _scores(self, scorers: Sequence[_Scorer], people: People) -> Floats:
        scores = np.zeros((self.count, people.count))
        for scorer in scorers:
            scores[scorer.places] = scorer(people)
        return scores
