"""Chi-square tests: Newey's test of fit, and Wald tests of linear restrictions."""

from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np

from gmmcovearn_cli.arrays import Floats
from gmmcovearn_cli.covariances.variance import MomentVariance
from gmmcovearn_cli.estimation.parameters import Parameter
from gmmcovearn_cli.estimation.weighting import SingularVarianceError, inverse
from gmmcovearn_cli.inference.distributions import chi2_p
from gmmcovearn_cli.inference.hypotheses import parse_restrictions, restriction_text
from gmmcovearn_cli.inference.rank import Rank
from gmmcovearn_cli.messages import InputError
from gmmcovearn_cli.records import record

JUST_IDENTIFIED = "the model has as many parameters as moments"


@record
class ChiSquare:
    """A test, or the `reason` why it cannot be computed."""

    name: str
    chi2: float | None = None
    df: int | None = None
    reason: str | None = None

    @property
    def p(self) -> float | None:
        return None if self.chi2 is None or not self.df else chi2_p(self.chi2, self.df)

    def entry(self) -> dict[str, Any]:
        """As a results file holds it."""
        entry = {"name": self.name, "chi2": self.chi2, "df": self.df, "p": self.p}
        return entry | ({"reason": self.reason} if self.reason else {})


class OneSided(ChiSquare):
    """One of the restrictions puts a variance at zero, and only a positive one counts against it.

    Half the time its step is negative and adds nothing, so the statistic is chi2(df) or
    chi2(df - 1) with equal chances (Self and Liang 1987).
    """

    @property
    def p(self) -> float | None:
        if self.chi2 is None or not self.df:
            return None
        fewer = chi2_p(self.chi2, self.df - 1) if self.df > 1 else float(self.chi2 <= 0)
        return (chi2_p(self.chi2, self.df) + fewer) / 2


def newey_test(
    name: str, residual: Floats, jacobian: Floats, rank: Rank, variance: MomentVariance
) -> ChiSquare:
    """r'(Q S Q')^+ r, with Q = I - G (G'WG)^-1 G'W and r the residual of a fit under any W.

    That is what is left of r' S^-1 r once G is projected out, a form that needs no W and keeps S
    in its blocks.
    """
    df = len(residual) - rank.rank
    if df == 0:
        return ChiSquare(name, df=0, reason=JUST_IDENTIFIED)
    try:
        weighting = inverse(variance)
    except SingularVarianceError as error:
        return ChiSquare(name, df=df, reason=str(error))
    identified = jacobian * rank.units @ rank.directions[:, : rank.rank]
    basis = np.linalg.qr(weighting.whiten(identified))[0]
    whitened = weighting.whiten(residual[:, None])[:, 0]
    left = whitened - basis @ (whitened @ basis)
    return ChiSquare(name, float(left @ left), df)


@record
class WaldTest(ChiSquare):
    """`dropped` numbers, from 1, the restrictions that others or the constraints imply."""

    restrictions: list[str] = field(default_factory=list)
    dropped: list[int] = field(default_factory=list)

    def entry(self) -> dict[str, Any]:
        return super().entry() | {"restrictions": self.restrictions, "dropped": self.dropped}


def wald_test(
    hypothesis: str, parameters: Sequence[Parameter], estimates: Floats, variance: Floats
) -> WaldTest:
    """Test a hypothesis as users write it. `variance` has NaN for parameters that have none."""
    names = [parameter.name for parameter in parameters]
    rows = parse_restrictions(hypothesis, parameters)
    texts = [restriction_text(row, names) for row in rows]
    if np.linalg.matrix_rank(rows) > np.linalg.matrix_rank(rows[:, :-1]):
        raise InputError(f'The restrictions in "{hypothesis}" contradict each other. Drop one.')

    def impossible(reason: str) -> WaldTest:
        return WaldTest(hypothesis, reason=reason, restrictions=texts)

    used = np.flatnonzero(rows[:, :-1].any(axis=0))
    if missing := [names[k] for k in used if np.isnan(variance[k, k])]:
        return impossible(f"there is no standard error for {', '.join(missing)}")
    factors, own = rows[:, used], variance[np.ix_(used, used)]
    gaps = factors @ estimates[used] + rows[:, -1]
    spread = factors @ own @ factors.T
    noise = 1e-12 * (np.abs(factors) @ np.sqrt(np.abs(np.diag(own)))) ** 2
    slack = 1e-7 * (np.abs(factors) @ np.abs(estimates[used]) + np.abs(rows[:, -1]))

    # Sweep out one restriction at a time; one with no variance left adds nothing to test.
    chi2, dropped = 0.0, []
    for k in range(len(rows)):
        if spread[k, k] <= noise[k]:
            if abs(gaps[k]) > slack[k] + 10 * np.sqrt(noise[k]):
                return impossible(
                    f"restriction {k + 1} has no sampling variance: it contradicts a constraint, "
                    "or there are too few clusters or draws for so many restrictions"
                )
            dropped.append(k + 1)
            continue
        chi2 += gaps[k] ** 2 / spread[k, k]
        slopes = spread[:, k] / spread[k, k]
        gaps, spread = gaps - slopes * gaps[k], spread - np.outer(slopes, spread[k])
    if len(dropped) == len(rows):
        return impossible("the fit's own constraints impose it")
    return WaldTest(hypothesis, float(chi2), len(rows) - len(dropped), None, texts, dropped)
