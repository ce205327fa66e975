"""Tests on covariances of changes, whose moments are many for the people behind them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from gmmcovearn_cli.arrays import Bools, Floats, Ints
from gmmcovearn_cli.covariances.evidence import Evidence
from gmmcovearn_cli.covariances.variance import MomentVariance, VarianceBlock
from gmmcovearn_cli.families.changes.restrictions import Restriction
from gmmcovearn_cli.inference.checks import SMALL_CELL
from gmmcovearn_cli.inference.chi2 import JUST_IDENTIFIED, ChiSquare, newey_test
from gmmcovearn_cli.inference.rank import Rank
from gmmcovearn_cli.messages import counted
from gmmcovearn_cli.records import record

# With fewer people for each moment, S is so noisy that a true null is nearly always rejected.
PEOPLE_PER_MOMENT = 2
NOT_POSITIVE_DEFINITE = "the matrix is not positive definite"
_NO_FOURTH_MOMENTS = "it needs fourth moments, which a covariance matrix lacks"


@record
class MomentTest(ChiSquare):
    """`people` is the effective sample size, if S was estimated from fourth moments.

    A test `is_starved` if it is withheld for want of people.
    """

    people: float | None = None
    is_starved: bool = False

    @property
    def p_small_sample(self) -> float | None:
        """The p-value that allows for the noise in S."""
        if self.chi2 is None or not self.df or not self.people:
            return None
        return hotelling_p(self.chi2, self.df, self.people)

    def entry(self) -> dict[str, Any]:
        return super().entry() | {"p_small_sample": self.p_small_sample, "effective_n": self.people}


@record
class Sampling:
    """What is known of the noise in M moments: S, or else the reason why it is `unknown`.

    `overlap`, (M, M), is n_kl / (n_k n_l) for moments with n_kl people in common, and the same in
    terms of weights or clusters. In a balanced panel it is 1 / N throughout.
    """

    variance: MomentVariance | None
    count: Ints
    overlap: Floats
    unknown: str = ""
    assumes_normality: bool = False

    @classmethod
    def of(cls, evidence: Evidence) -> "Sampling":
        """From fourth moments, which take a pass over the people unless they were saved."""
        count, data = evidence.moments.count, evidence.plan.data
        # With everyone behind every moment, the overlap is known, and the pass has less to add up.
        is_plain = (count == evidence.people).all() and not (data.pweight or data.cluster)
        variance = evidence.noise.variance(recentrable=not is_plain) if evidence.noise else None
        overlap = variance.blocks[0].overlap if variance else None
        if overlap is None:
            # Otherwise, as if the people behind a smaller moment were all behind a larger one.
            overlap = 1 / np.maximum.outer(count, count)
        return cls(variance, count, overlap, _NO_FOURTH_MOMENTS)

    def people(self, moments: Bools) -> float:
        """The size of a balanced, unweighted panel whose moments overlap as much."""
        return round(float(1 / self.overlap[np.ix_(moments, moments)].mean()), 6)

    def obstacle(self, moments: Bools) -> str | None:
        """Why the variance of these moments is unfit to be inverted."""
        if self.variance is None:
            return self.unknown
        size, people = int(moments.sum()), self.people(moments)
        if people < max(PEOPLE_PER_MOMENT * size, SMALL_CELL):
            units = "clusters" if self.variance.clusters else "people"
            is_exact = np.ptp(self.overlap) == 0
            return (
                f"there are too few {units} for {counted(size, 'moment')}: "
                f"{'' if is_exact else 'in effect '}{int(people):,}, where it takes "
                f"{max(PEOPLE_PER_MOMENT * size, SMALL_CELL):,}. Use fewer years (--years) or "
                "lags (--maxlag)"
            )
        if (fewest := self.count[moments].min()) < SMALL_CELL:
            return (
                f"some of its moments have too few people, down to {fewest}. Leave them out with "
                f"--min-cell {SMALL_CELL}"
            )
        return None

    def test(
        self, name: str, moments: Bools, residual: Floats, jacobian: Floats, rank: Rank
    ) -> MomentTest:
        """Newey's test on some of the moments, which `residual` and `jacobian` are cut to."""
        df = len(residual) - rank.rank
        if df == 0:
            return MomentTest(name, df=0, reason=JUST_IDENTIFIED)
        if reason := self.obstacle(moments):
            return MomentTest(name, df=df, reason=reason, is_starved=self.variance is not None)
        assert self.variance is not None
        found = newey_test(name, residual, jacobian, rank, self.variance.select(moments))
        people = None if self.assumes_normality else self.people(moments)
        return MomentTest(name, found.chi2, found.df, found.reason, people)

    def linear_test(self, restriction: Restriction, value: Floats) -> MomentTest:
        """The test projects the design out, so the moments serve as their own residual."""
        name, moments, design = restriction.name, restriction.moments, restriction.design
        if not moments.any() or (rank := Rank.of(design)).rank == len(design):
            return MomentTest(name, df=0, reason=restriction.if_empty)
        return self.test(name, moments, value[moments], design, rank)

    def under_normality(self, evidence: Evidence) -> "Sampling":
        """cov(m_ab, m_cd) = overlap (s_ac s_bd + s_ad s_bc), for the series a, b, c and d."""
        moments, every = evidence.moments, evidence.every
        covariance = evidence.series.square(every.cells, every.value)
        if self.variance is not None and self.variance.clusters:
            return self._without_variance("normal theory takes people as independent of each other")
        if not (
            evidence.reading or (self.variance and self.variance.blocks[0].overlap is not None)
        ):
            people = evidence.people or every.count.max()
            if np.isnan(covariance).any() or (every.weight != people).any():
                reason = f"it needs every covariance, each from the same {people:,} people"
                return self._without_variance(reason)
            if np.linalg.eigvalsh(covariance)[0] <= 0:
                return self._without_variance(NOT_POSITIVE_DEFINITE)
        first, second = moments.cells.pairs
        products = covariance[np.ix_(first, first)] * covariance[np.ix_(second, second)]
        products += covariance[np.ix_(first, second)] * covariance[np.ix_(second, first)]
        # A pair of changes that nobody has enters only where the overlap is zero.
        products = np.where(self.overlap > 0, products * self.overlap, 0.0)
        if np.isnan(products).any():
            return self._without_variance("it needs the covariances that the moments file lacks")
        variance = MomentVariance(moments.value, [VarianceBlock(np.arange(len(first)), products)])
        return replace(self, variance=variance, assumes_normality=True)

    def _without_variance(self, reason: str) -> "Sampling":
        return replace(self, variance=None, unknown=reason)


def hotelling_p(chi2: float, df: int, people: float) -> float:
    """Allows for the noise in S: chi2 / (N + chi2) is beta(df / 2, (N - df) / 2).

    That is Hotelling's law, which is exact only if the products themselves are normal.
    """
    from scipy.special import betainc

    return float(betainc((people - df) / 2, df / 2, people / (people + chi2)))


def nominal_size(df: int, people: float) -> float:
    """How often, by Hotelling's law, the chi-square test at 5% rejects a true null."""
    from scipy.special import chdtri

    return hotelling_p(float(chdtri(df, 0.05)), df, people)


def hausman(gap: float, equal_se: float, optimal_se: float) -> ChiSquare:
    """If the model holds, the gap between the two estimates has the gap in their variances."""
    variance = equal_se**2 - optimal_se**2
    if math.isnan(variance):
        return ChiSquare("hausman", df=1, reason="it needs both estimates and standard errors")
    if variance <= 1e-10 * equal_se**2:
        reason = (
            f"the optimal estimate's standard error, {optimal_se:.3g}, is not below the equally "
            f"weighted one, {equal_se:.3g}, so their difference has no positive variance. That "
            "happens when the estimates lie far apart, as in a model that fits badly"
        )
        return ChiSquare("hausman", df=1, reason=reason)
    return ChiSquare("hausman", gap**2 / variance, 1)
