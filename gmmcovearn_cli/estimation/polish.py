"""Take a point to full precision, and decide whether it is a minimum at all."""

from dataclasses import dataclass

import numpy as np

from gmmcovearn_cli.arrays import Bools, Floats
from gmmcovearn_cli.estimation.objective import Objective

STEPS = 25
# Parameters are judged converged once a full step would move them by less than this, relatively.
_PRECISION = 1e-7
# Curvature this far below the largest is rounding error: the surface is flat that way.
_FLAT = 1e-13
# A parameter this many times its typical size, on ground that is flat or still falling, runs.
_FAR = 200.0
_DAMPINGS = np.concatenate([[0.0], 10.0 ** np.arange(-12, 2)])


@dataclass(frozen=True)
class Point:
    """Where a path ended. `running` names parameters that were on their way to infinity."""

    b: Floats
    rss: float
    converged: bool
    running: tuple[str, ...] = ()


def polish(objective: Objective, b: Floats, steps: int = STEPS) -> Point:
    """Gauss-Newton steps while they shrink fast, and Newton's from then on.

    A small gradient proves little here, since it also vanishes on the way to infinity. But there
    Newton's step stays as large as the parameter, while at a minimum it vanishes, even where G
    loses rank, as at theta = -1.
    """
    model = objective.model
    rss = float(objective.rss(b))
    newton, last_size = False, np.inf
    for taken in range(steps + 1):
        residuals, jacobian = objective.residuals(b), objective.jacobian(b)
        downhill, hessian = residuals @ jacobian, jacobian.T @ jacobian
        norms = np.sqrt(np.diag(hessian))
        if newton:
            hessian = hessian - _curvature(objective, b, residuals, downhill)
            norms = np.sqrt(norms**2 + np.abs(np.diag(hessian)))
        if not (np.isfinite(hessian).all() and np.isfinite(downhill).all()):
            break
        sizes = np.abs(b) + 1e-2 * model.typical
        idle = (norms * sizes <= 1e-12 * np.sqrt(objective.total)) | objective.held(b, downhill)
        units = 1 / np.where(idle, np.inf, norms)
        eigenvalues, vectors = np.linalg.eigh(hessian * np.outer(units, units))
        curved = np.abs(eigenvalues) > _FLAT * eigenvalues[-1]
        along = (downhill * units) @ vectors[:, curved]
        trials = (along / (np.abs(eigenvalues[curved]) + _DAMPINGS[:, None])) @ vectors[:, curved].T
        trials *= units

        size = float((np.abs(trials[0]) / sizes).max())
        if size < _PRECISION and eigenvalues[0] > -1e-6:
            flat = (vectors[:, ~curved] ** 2).sum(axis=1) > 1e-6
            if running := _running(objective, b, flat):
                return Point(b, rss, False, running)
            b = objective.feasible(b + trials[0])
            return Point(b, float(objective.rss(b)), True)
        if taken == steps:
            break
        candidates = objective.feasible(b + trials)
        candidate_rss = objective.rss(candidates)
        # This close to a minimum, rounding decides which RSS is lower: trust the full step.
        rounding = 1e-14 * np.sqrt(rss * objective.total)
        best = 0 if candidate_rss[0] <= candidate_rss.min() + rounding else candidate_rss.argmin()
        if candidate_rss[best] <= rss + rounding:
            b, rss = candidates[best], float(candidate_rss[best])
        elif newton:
            break
        newton, last_size = newton or bool(best) or size > 0.2 * last_size, size
    return stopped(objective, b)


def stopped(objective: Objective, b: Floats) -> Point:
    """The end of a path that did not converge."""
    return Point(b, float(objective.rss(b)), False, _running(objective, b, True))


def _running(objective: Objective, b: Floats, among: Bools | bool) -> tuple[str, ...]:
    far = (np.abs(b) > _FAR * objective.model.typical) & among
    return tuple(name for name, runs in zip(objective.model.names, far, strict=True) if runs)


def _curvature(objective: Objective, b: Floats, residuals: Floats, downhill: Floats) -> Floats:
    """sum over k of r_k times the Hessian of f_k, by differences of the analytic Jacobian."""
    nudges = 1e-7 * (np.abs(b) + 1e-2 * objective.model.typical)
    nudged = b + np.diag(nudges)
    size = max(2**21 // (len(residuals) * len(b)), 1)
    rows = [
        residuals @ objective.jacobian(nudged[first : first + size])
        for first in range(0, len(b), size)
    ]
    curvature = (np.concatenate(rows) - downhill) / nudges[:, None]
    return (curvature + curvature.T) / 2
