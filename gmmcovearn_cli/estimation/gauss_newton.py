"""Gauss-Newton with step halving: the method of Stata's nl, and so the source of its log."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gmmcovearn_cli.arrays import Floats
from gmmcovearn_cli.estimation.objective import Objective
from gmmcovearn_cli.records import record

TOLERANCE = 1e-5
DEFAULT_STEPS = 300
_HALVINGS = 0.5 ** np.arange(41)
_STALL_STEPS = 10
# The least ratio of the smallest eigenvalue of G'G to the largest.
_WELL_CONDITIONED = 1e-9
# An eigenvalue this far below the largest is rounding error.
_ROUNDING = 1e-13


@record
class Path:
    """Where the path ended, the RSS after each step, and whether it met nl's stopping rule.

    Tiny halved steps meet that rule too, so `settled` does not yet mean converged.
    """

    b: Floats
    log: list[float]
    settled: bool


def gauss_newton(objective: Objective, start: Floats, steps: int, patient: bool = True) -> Path:
    """Unless `patient`, give up on a path that crawls, for another method to take over."""
    b = objective.feasible(start)
    rss = float(objective.rss(b))
    log: list[float] = []
    halvings = 0
    floor = 1e-3 * objective.model.typical
    full_step = _full_step if objective.shortcut is None else _step_without_jacobian
    while len(log) < steps:
        step = full_step(objective, b)
        if step is None:
            break
        moved, lowered, halvings = _halve_until_lower(objective, b, step, rss, halvings)
        log.append(lowered)
        settled = rss - lowered <= TOLERANCE * rss + 1e-28 * objective.total and bool(
            (np.abs(moved - b) <= TOLERANCE * (np.abs(b) + floor)).all()
        )
        b, rss = moved, lowered
        if settled:
            return Path(b, log, True)
        if not patient and len(log) > _STALL_STEPS and rss > 0.999 * log[-1 - _STALL_STEPS]:
            break
    return Path(b, log, False)


def _full_step(objective: Objective, b: Floats) -> Floats | None:
    jacobian, residuals = objective.jacobian(b), objective.residuals(b)
    norms = np.sqrt(np.einsum("mp,mp->p", jacobian, jacobian))
    if not (np.isfinite(norms).all() and np.isfinite(residuals).all()):
        return None
    norms[(norms == 0) | objective.held(b, residuals @ jacobian)] = np.inf
    scaled = jacobian / norms
    # The normal equations are several times faster, and as good while G is well conditioned.
    eigenvalues, vectors = np.linalg.eigh(scaled.T @ scaled)
    if eigenvalues[0] > _WELL_CONDITIONED * eigenvalues[-1]:
        step = vectors @ (residuals @ scaled @ vectors / eigenvalues)
    else:
        step = np.linalg.lstsq(scaled, residuals, rcond=1e-10)[0]
    return np.asarray(step / norms)


def _step_without_jacobian(objective: Objective, b: Floats) -> Floats | None:
    """From the normal equations alone. It leaves out any direction that they do not determine."""
    normal, downhill = objective.normal_equations(b, objective.residuals(b))
    norms = np.sqrt(normal.diagonal())
    if not np.isfinite(norms.sum() + downhill.sum()):
        return None
    units = np.where((norms == 0) | objective.held(b, downhill), 0.0, 1 / norms)
    normal *= units * units[:, None]
    np.fill_diagonal(normal, 1.0)
    try:
        # This root exists if every eigenvalue is large enough, and costs far less than they do.
        np.linalg.cholesky(normal - _WELL_CONDITIONED * np.eye(len(b)))
    except np.linalg.LinAlgError:
        inverse = np.linalg.pinv(normal, _ROUNDING, hermitian=True)
        return np.asarray(inverse @ (downhill * units) * units)
    return np.asarray(np.linalg.solve(normal, downhill * units) * units)


def _halve_until_lower(
    objective: Objective, b: Floats, step: Floats, rss: float, expected: int
) -> tuple[Floats, float, int]:
    """The first point with a lower RSS, that RSS, and how many halvings it took.

    A path that crawls needs about as many as its last step did, so those are tried together. In a
    large model each costs more than a further call does.
    """
    cuts: Sequence[int] = [expected + 2, expected + 10] if expected else [1, 9]
    if objective.shortcut is not None:
        cuts = range(1, len(_HALVINGS), 4)
    edges = [0, *(cut for cut in cuts if cut < len(_HALVINGS)), len(_HALVINGS)]
    for start, stop in pairwise(edges):
        trials = objective.moved(b, _HALVINGS[start:stop, None] * step)
        trial_rss = objective.rss(trials)
        if (lower := trial_rss < rss).any():
            first = int(lower.argmax())
            return trials[first], float(trial_rss[first]), start + first
    return b, rss, 0
