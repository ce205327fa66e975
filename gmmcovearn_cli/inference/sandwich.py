"""Variances of the estimates. With G the Jacobian and g_i a person's part in the moments,

    influence_i = (G'WG)^-1 G'W g_i        V = sum of influence_i influence_i'

`robust` takes the W of the fit. `stata` takes W = diag(n_k^2), whatever was fitted.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from gmmcovearn_cli.arrays import Bools, Floats
from gmmcovearn_cli.covariances.variance import Meat
from gmmcovearn_cli.estimation.model import Model
from gmmcovearn_cli.estimation.objective import Objective
from gmmcovearn_cli.estimation.weighting import Diagonal, Weighting
from gmmcovearn_cli.inference.rank import Rank
from gmmcovearn_cli.records import record


@record
class Linearisation:
    """The model near an estimate, in the K parameters that are neither constrained nor on a bound.

    `jacobian` is (M, K), and `expansion`, (P, K), leads from them to all P parameters.
    `free` says which of the free parameters they are, and `tangent` how they move those.
    `point`, (P,), is where all this holds, and `bound`, (P,), marks what lies on a bound there.

    A squared parameter at zero stays among the K, since taking it as given can halve the others'
    standard errors. It is `resting`, (P,), and `point` has it just above zero.
    """

    jacobian: Floats
    expansion: Floats
    sizes: Floats
    weighting: Weighting
    rank: Rank
    free: Bools
    tangent: Floats
    point: Floats
    resting: Bools
    bound: Bools
    lacks_error: Bools

    @classmethod
    def at(cls, objective: Objective, b: Floats) -> "Linearisation":
        """G and its rank at the free parameters `b`."""
        model, moving = objective.model, ~objective.at_bound(b)
        resting = np.zeros(len(b), np.bool_)
        resting[model.squared] = ~moving[model.squared]
        b, moving = objective.feasible(b), moving | resting
        expansion, point, tangent = model.expansion(b), model.expand(b), np.eye(len(b))
        for normal in _edges(model, b) if objective.bounded else ():
            # One parameter follows the others, so that the point stays on the edge.
            slopes = normal @ tangent * moving
            if (np.abs(slopes) > 1e-10 * np.abs(normal)).any():
                follower = np.abs(slopes * b if (slopes * b).any() else slopes).argmax()
                tangent -= np.outer(tangent[:, follower], slopes / slopes[follower])
                moving[follower] = False
        tangent, jacobian = tangent[:, moving], model.jacobian(b)
        jacobian = jacobian @ tangent if objective.bounded else jacobian[:, moving]
        sizes = (np.abs(b) + model.typical)[moving]
        rank = Rank.of(objective.weighting.whiten(jacobian), sizes)
        resting, bound = (np.abs(expansion) @ each > 0 for each in (resting, ~moving))
        return cls(
            jacobian,
            expansion @ tangent,
            sizes,
            objective.weighting,
            rank,
            moving,
            tangent,
            point,
            resting,
            bound,
            resting | (bound & objective.bounded),
        )

    @property
    def has_covariance(self) -> Bools:
        """(P, P): the pairs of parameters that are both identified, and both have an error."""
        known = self.rank.identifies(self.expansion) & ~self.lacks_error
        return np.outer(known, known)


def _edges(model: Model, b: Floats) -> Iterator[Floats]:
    """For each limit that a point is on, other than a parameter's own bounds, the way off it."""
    yield from (
        normal @ model.expansion(b) for normal in _correlation_edges(model, model.expand(b))
    )
    if model.walls:
        yield from model.walls.margins(b)[1][model.walls.touched(b)]


def _correlation_edges(model: Model, point: Floats) -> Iterator[Floats]:
    """For each covariance that is as large as its variances allow, the way off that edge."""
    at = {each.name: k for k, each in enumerate(model.declared)}
    for each in model.declared:
        if each.between:
            places = [at[each.name], *(at[name] for name in each.between)]
            covariance, first, second = point[places]
            if covariance**2 >= first * second * (1 - 1e-8):
                normal = np.zeros(len(point))
                normal[places] = (-2 * covariance, second, first) if covariance else (-1, 0, 0)
                yield normal


@record
class Covariance:
    """A variance of the K moving parameters, good for whatever the moments identify."""

    moving: Floats
    local: Linearisation

    def standard_errors(self, gradients: Floats | None = None) -> Floats:
        """By the delta method, for (N, P) gradients; without them, of the P parameters.

        NaN where none exists: for what is not identified, and for what is held constant.
        """
        own = self.local.expansion if gradients is None else gradients @ self.local.expansion
        variances = ((own @ self.moving) * own).sum(axis=1)
        exists = self.local.rank.identifies(own) & own.any(axis=1)
        if gradients is None:
            exists &= ~self.local.lacks_error
        return np.where(exists, np.sqrt(np.maximum(variances, 0)), np.nan)

    @property
    def matrix(self) -> Floats:
        """(P, P), with zeros for constants and NaN for parameters that are not identified."""
        expansion = self.local.expansion
        matrix = expansion @ self.moving @ expansion.T
        return np.where(self.local.has_covariance, (matrix + matrix.T) / 2, np.nan)


def nl_covariance(local: Linearisation, rss: float) -> Covariance:
    """RSS / (M - P) (G'WG)^-1, which treats the moments as independent observations."""
    df = len(local.jacobian) - local.rank.rank
    return Covariance(local.rank.inverse * (rss / df if df else np.nan), local)


def stata_weighting(weight: Floats) -> Weighting | None:
    """None where all moments have as many people, and `stata` is therefore `robust`."""
    return None if np.ptp(weight) == 0 else Diagonal((weight / weight.mean()) ** 2)


def sandwiches(
    local: Linearisation,
    weightings: Mapping[str, Weighting],
    meat_of: Callable[[Floats], Meat],
    basis: Floats | None = None,
) -> tuple[dict[str, Covariance], int | None]:
    """The variance under each weighting, from a single pass over the people; and the clusters.

    The pass works in the model's `sparser_basis`, if given, which changes only its speed.
    """
    columns = local.jacobian
    if basis is not None:
        columns = local.jacobian @ basis
        columns[np.abs(columns) < 1e-14 * (np.abs(local.jacobian) @ np.abs(basis))] = 0
    meat = meat_of(np.array([each.weigh(columns) for each in weightings.values()]))
    if basis is not None:
        back = np.linalg.inv(basis)
        meat = replace(meat, matrices=back.T @ meat.matrices @ back)
    covariances = {}
    for (name, weighting), middle in zip(weightings.items(), meat.matrices, strict=True):
        rank = local.rank
        if weighting is not local.weighting:
            rank = Rank.of(weighting.whiten(local.jacobian), local.sizes)
        bread = rank.inverse
        covariances[name] = Covariance(bread @ middle @ bread, local)
    return covariances, meat.clusters
