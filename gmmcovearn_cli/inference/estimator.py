"""The one estimator: any model and its moments in, estimates and their variances out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from gmmcovearn_cli.arrays import Floats
from gmmcovearn_cli.covariances.evidence import Evidence
from gmmcovearn_cli.estimation.account import search_notes
from gmmcovearn_cli.estimation.choice import Choice
from gmmcovearn_cli.estimation.constraints import Constraints
from gmmcovearn_cli.estimation.objective import Objective
from gmmcovearn_cli.estimation.polish import Point
from gmmcovearn_cli.estimation.search import Memo, Solution
from gmmcovearn_cli.inference.answers import Answer, answers
from gmmcovearn_cli.inference.checks import (
    bend,
    bound_notes,
    rank_notes,
    size_notes,
    weak_identification,
)
from gmmcovearn_cli.inference.chi2 import ChiSquare, OneSided, newey_test, wald_test
from gmmcovearn_cli.inference.delta import Quantity, at_each, delta_errors
from gmmcovearn_cli.inference.problem import Pieces, Pose, Problem
from gmmcovearn_cli.inference.sandwich import (
    Covariance,
    Linearisation,
    nl_covariance,
    sandwiches,
    stata_weighting,
)
from gmmcovearn_cli.messages import Note
from gmmcovearn_cli.options.estimation import WeightingName
from gmmcovearn_cli.options.family import FamilyOptions
from gmmcovearn_cli.records import record
from gmmcovearn_cli.workers.pools import single_threaded_blas

# The fit test runs unasked while its S takes fewer multiplications than this: some 50 ms.
_CHEAP_FIT_TEST = 10**9
# A model's `sparser_basis` speeds up pass two but costs two of the variance's last digits, so it is
# used only past this many products.
LONG_PASS_PRODUCTS = 5e6


@record
class Inference:
    """What is known about the precision of one point.

    `covariances` has `nl`, and, where the noise is known, `robust` and if asked for `stata`.
    `bends` say how far from linear the model is in each free parameter: see `checks.bend`.
    """

    local: Linearisation
    covariances: Mapping[str, Covariance]
    clusters: int | None
    bends: Floats
    notes: list[Note]


@record
class Draws:
    """The bootstrap draws that succeeded: their parameters, and their problem's `derived`."""

    b: Floats
    derived: Floats
    reps: int
    seed: int


@record
class Estimate:
    """A fitted model. `pose`, `options` and `weighting` are all that it takes to fit it again.

    admissible_fit   where the first path's answer stands, the best process that can exist
    intervals        the score intervals, if there are any
    """

    pose: Pose
    options: FamilyOptions
    weighting: WeightingName
    problem: Problem
    objective: Objective
    choice: Choice
    inference: Inference
    fit_test: ChiSquare
    notes: list[Note]
    draws: Draws | None = None
    admissible_fit: "Estimate | None" = None
    intervals: Mapping[str, Pieces] | None = None

    @property
    def solution(self) -> Solution:
        return self.choice.solution

    @property
    def is_admissible(self) -> bool:
        best = self.solution.best
        return best.bounded or not self.objective.model.faults(best.b)

    @property
    def at_bound(self) -> list[str]:
        """The parameters that lie on a bound."""
        local = self.inference.local
        return [p.name for p in compress(self.problem.model.shown, local.bound | local.resting)]

    @property
    def b(self) -> Floats:
        """All of `problem.model`'s parameters, constrained ones too."""
        return self.objective.model.expand(self.solution.best.b)

    @property
    def converged(self) -> bool:
        return self.solution.best.converged

    @property
    def constraints(self) -> Constraints:
        return Constraints.parse(self.options.constraints, self.problem.model)

    @property
    def vce(self) -> str:
        """The best kind of variance that there is, or `none`."""
        if self.draws is not None:
            return "bootstrap"
        return "robust" if "robust" in self.inference.covariances else "none"

    def variance(self, vce: str) -> tuple[Floats, Floats]:
        """The parameters' standard errors and their variance, with NaN where there is none."""
        covariances, size = self.inference.covariances, len(self.b)
        if vce == "bootstrap" and self.draws is not None:
            errors, robust = self.variance("robust")
            exists = ~np.isnan(errors)
            spread = np.cov(self.draws.b, rowvar=False) * np.outer(exists, exists)
            matrix = np.where(np.isnan(robust), np.nan, spread)
            return np.where(exists, np.sqrt(np.diag(matrix)), np.nan), matrix
        if vce in covariances:
            return covariances[vce].standard_errors(), covariances[vce].matrix
        return np.full(size, np.nan), np.full((size, size), np.nan)

    def derived(self, function: Quantity | None = None) -> tuple[Floats, Floats]:
        """A function of the parameters, or else the problem's own, and its standard errors."""
        quantity = function or self.problem.derived
        robust = self.inference.covariances.get("robust")
        assert quantity is not None
        with np.errstate(all="ignore"):
            value = quantity(self.b)
            errors = delta_errors(quantity, robust) if robust else np.nan * value
            if self.draws is not None:
                size = len(self.problem.target)
                drawn = at_each(function, self.draws.b, size) if function else self.draws.derived
                errors = np.where(np.isnan(errors), np.nan, drawn.std(axis=0, ddof=1))
        # What cannot vary, as a share that a bound holds at 1, has only a rounding error.
        is_constant = (errors > 0) & (errors < 1e-13 * np.abs(value))
        return value, np.where(np.isfinite(value) & ~is_constant, errors, np.nan)


def estimate(
    pose: Pose, evidence: Evidence, options: FamilyOptions, weighting: WeightingName, memo: Memo
) -> Estimate:
    """Minimise (m - f(b))' W (m - f(b)), and work out how precise the answer is."""
    with single_threaded_blas():
        main, admissible = answers(pose, evidence, options, weighting, memo)
        found = concluded(main, options, weighting)
        if admissible is None:
            return found
        beside = concluded(admissible, options, weighting)
    message = (
        "The first path's answer stands, since it has the lower residual SS. The best process that "
        f"can exist has {beside.solution.best.rss:.7g}, and is shown beside it. --admissible "
        "reports that one alone."
    )
    notes = [*found.notes, Note("admissible-optimum-exists", message)]
    notes += [each for each in beside.notes if each.code == "loading-at-zero"]
    return replace(found, admissible_fit=beside, notes=notes)


def concluded(answer: Answer, options: FamilyOptions, weighting: WeightingName) -> Estimate:
    """The variances, the fit test and the notes of an answer."""
    problem, choice, best = answer.problem, answer.choice, answer.choice.solution.best
    objective = replace(answer.objective, bounded=True) if best.bounded else answer.objective
    with_stata = options.has_stata_errors and weighting == "identity"
    found = infer(problem, objective, best, with_stata)
    test = fit_test(problem, objective, best, found.local, options.inference.fit_test)
    notes = search_notes(objective, choice) + found.notes
    notes += size_notes(problem.moments.count, found.clusters)
    if weighting == "optimal":
        message = (
            "Optimal weights are correlated with the moments, which biases variances toward zero "
            "and understates standard errors unless the sample is very large (Altonji and Segal "
            "1996). Compare with --weighting identity."
        )
        notes.append(Note("optimal-weighting-bias", message))
    return Estimate(answer.pose, options, weighting, problem, objective, choice, found, test, notes)


def infer(
    problem: Problem, objective: Objective, point: Point, with_stata: bool = False
) -> Inference:
    """The variances at a point, and the post-fit check of it."""
    model = objective.model
    local = Linearisation.at(objective, point.b)
    covariances, clusters = {"nl": nl_covariance(local, point.rss)}, None
    if (noise := problem.noise(model.expand(point.b))) is not None:
        wanted = {"robust": objective.weighting}
        if with_stata and (stata := stata_weighting(problem.moments.weight)):
            wanted["stata"] = stata
        is_long_pass = problem.moments.count.sum() > LONG_PASS_PRODUCTS and local.free.all()
        basis = model.sparser_basis(point.b) if is_long_pass else None
        meat_of = partial(noise.meat, fitted=model.predict(point.b))
        found, clusters = sandwiches(local, wanted, meat_of, basis)
        covariances |= ({"stata": found["robust"]} if with_stata else {}) | found

    notes = bound_notes(objective, point.b, local)
    notes += rank_notes(local, problem.model.shown)
    bends = np.zeros(len(point.b))
    if point.converged and "robust" in covariances:
        bends = bend(objective, point.b, covariances["robust"])
        waves, persistence = len(problem.moments.cells.years), problem.model.having("persistence")
        notes += weak_identification(objective, point.b, bends, persistence, waves)
    return Inference(local, covariances, clusters, bends, notes)


def score_test(
    name: str,
    problem: Problem,
    objective: Objective,
    b: Floats,
    tested: Sequence[str],
    one_sided: bool = False,
) -> ChiSquare:
    """Whether the `tested` parameters would leave their values in `b`, a restricted estimate.

    It is the Wald test of one Gauss-Newton step from there. Being made under the null, it keeps
    its size where the unrestricted fit is too weakly identified for a Wald test. The step frees
    every parameter, so it does not matter whether others lie on a bound. With `one_sided`, a
    tested variance can only rise.
    """
    if (noise := problem.noise(objective.model.expand(b))) is None:
        return ChiSquare(name, reason=_NEEDS_VARIANCE)
    model, local = problem.model, Linearisation.at(objective, b)
    rows, fitted = [model.names.index(each) for each in tested], objective.model.predict(b)
    # Only the tested parameters' steps need a variance, which makes for a short pass.
    loadings = local.weighting.weigh(local.jacobian) @ local.rank.inverse @ local.expansion[rows].T
    step = (objective.target - fitted) @ loadings
    (variance,) = noise.meat(loadings[None], fitted).matrices
    variance = np.where(local.has_covariance[np.ix_(rows, rows)], variance, np.nan)
    test = wald_test(" ".join(tested), [model.parameters[row] for row in rows], step, variance)
    places = [k for k, each in enumerate(tested) if each in model.having("variance")]
    if not (one_sided and len(places) == 1 and test.chi2 is not None):
        return ChiSquare(name, test.chi2, test.df, test.reason)
    (own,) = places
    left = test.chi2 - min(step[own], 0) ** 2 / variance[own, own]
    return OneSided(name, float(left) if left > 1e-9 * test.chi2 else 0.0, test.df)


_NEEDS_VARIANCE = "it needs the variance of the moments (--variance)"


def fit_test(
    problem: Problem, objective: Objective, point: Point, local: Linearisation, wanted: bool | None
) -> ChiSquare:
    """Newey's test at a point. If `wanted` is None, it is made only where that is quick."""
    b = objective.model.expand(point.b)
    if wanted is False:
        reason = "--no-fit-test was given"
    elif (noise := problem.noise(b)) is None:
        reason = _NEEDS_VARIANCE
    elif not point.converged:
        reason = "the fit did not converge"
    elif wanted is None and problem.evidence.variance_cost > _CHEAP_FIT_TEST:
        reason = "it is slow at this size; ask for it with --fit-test"
    else:
        residual = problem.target - objective.model.predict(point.b)
        return newey_test("fit", residual, local.jacobian, local.rank, noise.variance())
    return ChiSquare("fit", reason=reason)
