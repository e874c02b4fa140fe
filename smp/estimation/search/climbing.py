"""Maximising one term of a log-likelihood, and checking that a maximum was reached.

Each round takes the curvature by differences of the gradient, and tests the Newton decrement gᵀH⁻¹g: the
squared distance to the maximum, in standard errors. If that is not small, SciPy's dogleg method climbs from
there, with BFGS updates of the curvature. Its trust region keeps each step moderate, and shrinks from points
at which the data are impossible.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from smp._types import Array
from smp.estimation.likelihood import moved

Objective = Callable[[Array, bool], tuple[float, Array]]  # as `LikelihoodTerm.value_and_gradient`

# The decrement at which a point is accepted: a thousandth of a standard error. A last Newton step then takes
# off most of that.
_ACCEPTED = 1e-6
_AIMED_AT = _ACCEPTED / 100  # by a climb, whose own curvature is only approximate

# A climb from a second start stops at this decrement, and is followed up only if it ends this much higher.
_ROUGHLY = 1e-2

# A climb has failed if its gradient puts the maximum more than this many standard errors away.
NEAR_ENOUGH = 0.05

# The farthest that a coordinate may go from its start: a factor of e⁵⁰.
_FARTHEST = 50.0

# The step for the curvature, which leaves about six digits.
_CURVATURE_STEP = 1e-3
_STEP_IN_ERRORS = 0.3  # at a sharp peak, it is cut to this many standard errors

# A curvature below the sum of these is not told from 0.
_LEAST_CURVATURE = 1e-2  # a standard error of 10, which is a factor of e¹⁰ in a time scale
_LEAST_SHARE = 1e-5  # of the coordinate's own curvature; above the error of the differences

# The floor under the curvature that guides a climb, as a fraction of that least curvature.
_CLIMBING_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a climb ended."""

    point: Array
    value: float
    gradient: Array
    information: Array  # minus the Hessian
    at_boundary: Array  # the coordinates in which the likelihood rises until the data become impossible

    def principal_curvatures(self) -> tuple[Array, Array]:
        """Those of the information, in the coordinates that are not at a boundary."""
        free = ~self.at_boundary
        curvatures, own_directions = principal_curvatures(self.information[np.ix_(free, free)])
        directions = np.zeros((len(free), len(curvatures)))
        directions[free] = own_directions
        return curvatures, directions

    @property
    def stderr(self) -> Array:
        """Of each coordinate, from the directions that the data determine."""
        curvatures, directions = self.principal_curvatures()
        return np.asarray(np.sqrt(directions[:, curvatures >= 1] ** 2 @ (1 / curvatures[curvatures >= 1])))

    @property
    def is_converged(self) -> bool:
        """Whether the gradient is small, and the objective curves upwards in no direction."""
        is_level = self.newton_step(self.gradient) @ self.gradient <= NEAR_ENOUGH**2
        return bool(is_level and self.principal_curvatures()[0].min(initial=0) >= -1)

    def newton_step(self, gradient: Array) -> Array:
        """The step to the maximum that a gradient implies, in the directions that the data determine."""
        curvatures, directions = self.principal_curvatures()
        curved = curvatures >= 1
        return np.asarray(directions[:, curved] @ (gradient @ directions[:, curved] / curvatures[curved]))


def principal_curvatures(information: Array) -> tuple[Array, Array]:
    """Curvatures λ and directions V with Vᵀ·information·V = diag(λ), scaled so that λ < 1 means flat."""
    unit = 1 / np.sqrt(_LEAST_CURVATURE + _LEAST_SHARE * np.abs(np.diag(information)))
    curvatures, directions = np.linalg.eigh(information * np.outer(unit, unit))
    return curvatures, unit[:, None] * directions


def maximise(objective: Objective, start: Array) -> Maximum:
    """Climb from a point at which the objective is finite."""
    best = _with_curvature(objective, start, None)
    for _ in range(6):  # a regular fit takes one round; the bound is for a likelihood that rises for ever
        curvatures, directions = best.principal_curvatures()
        decrement = np.sum(
            (best.gradient @ directions) ** 2 / np.maximum(np.abs(curvatures), _CLIMBING_FLOOR)
        )
        if decrement > _ACCEPTED:
            point = _climb(objective, best, start, _AIMED_AT)[0]
        elif curvatures.min(initial=0) < -1:
            point = _off_saddle(objective, best, directions[:, 0])
        else:
            break
        previous, best = best, _with_curvature(objective, point, best)
        if not np.isfinite(best.value):  # the point was high only by the error of an approximation
            return previous
        if best.value - previous.value < _ACCEPTED and (best.at_boundary == previous.at_boundary).all():
            break
    return polished(objective, best)


def restarted(objective: Objective, best: Maximum, start: Array) -> Maximum:
    """The maximum reached from another start if it is higher and regular, or else `best`."""
    point, value = climbed_from(objective, best, start, best.at_boundary)
    if value < best.value + _ROUGHLY:
        return best
    # The likelihood of a mixture rises for ever as one law closes on one stay. That is no estimate.
    rival = maximise(objective, point)
    return rival if rival.is_converged and not rival.at_boundary.any() else best


def climbed_from(objective: Objective, best: Maximum, start: Array, held: Array) -> tuple[Array, float]:
    """A point and its value, after a rough climb that begins with the curvature of `best`.

    The coordinates marked in `held` do not move.
    """
    value, gradient = objective(start, False)
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return start, -np.inf
    origin = Maximum(start, value, gradient, best.information, best.at_boundary | held)
    return (start, value) if origin.at_boundary.all() else _climb(objective, origin, start, _ROUGHLY)


def is_true_peak(objective: Objective, best: Maximum) -> bool:
    """Whether the curvature is real. At an extreme shape, rounding errors in a density can pass for one."""
    curvatures, directions = best.principal_curvatures()
    steps = (directions[:, curvatures >= 1] / np.sqrt(curvatures[curvatures >= 1])).T  # one standard error
    values = [objective(best.point + sign * step, False)[0] for step in steps for sign in (1, -1)]
    return max(values, default=-np.inf) < best.value - 0.05  # a tenth of a quadratic's fall


def polished(objective: Objective, best: Maximum) -> Maximum:
    """One Newton step further, if that is no worse. The step is too short to change the curvature."""
    step = best.newton_step(best.gradient)
    if step @ best.gradient > _STEP_IN_ERRORS**2:
        return best
    value, gradient = objective(best.point + step, True)
    if value > best.value - _ACCEPTED and np.isfinite(gradient).all():
        return replace(best, point=best.point + step, value=value, gradient=gradient)
    return best


def _with_curvature(objective: Objective, point: Array, previous: Maximum | None) -> Maximum:
    """The gradient and curvature at a point, and the coordinates that are at a boundary.

    At the start, where there is no `previous`, one-sided differences are good enough to guide a climb.
    """
    value, gradient = objective(point, False)
    gradient = np.where(np.isfinite(gradient), gradient, 0.0)
    steps = np.full(len(point), _CURVATURE_STEP)
    if previous is not None:
        steps = np.fmin(steps, _STEP_IN_ERRORS / np.sqrt(np.abs(np.diag(previous.information))))

    information, at_boundary = np.zeros((len(point), len(point))), np.zeros(len(point), bool)
    for k, step in enumerate(steps):
        quotients = []
        for signed_step in (step, -step):
            near_value, near_gradient = objective(moved(point, k, signed_step), True)
            if np.isfinite(near_value) and np.isfinite(near_gradient).all():
                quotients.append((gradient - near_gradient) / signed_step)
            elif signed_step * gradient[k] >= 0:
                at_boundary[k] = previous is not None
            if quotients and previous is None and step * np.abs(gradient).max() > _ACCEPTED:
                break
        information[k] = np.mean(quotients, axis=0) if quotients else 0.0
    examined = Maximum(point, value, gradient, (information + information.T) / 2, at_boundary)
    steps_in_errors = steps * np.sqrt(np.abs(np.diag(information)))
    if previous is not None and (steps_in_errors > 2 * _STEP_IN_ERRORS).any():
        return _with_curvature(objective, point, examined)  # the peak is sharper than was thought
    return examined


def _off_saddle(objective: Objective, saddle: Maximum, direction: Array) -> Array:
    """The best of a few points along a direction in which the objective curves upwards."""
    unit = direction / np.linalg.norm(direction)
    trials = [saddle.point + length * unit for length in (0.0, 0.03, -0.03, 0.3, -0.3)]
    return np.asarray(max(trials, key=lambda trial: objective(trial, False)[0]))


def _climb(objective: Objective, origin: Maximum, start: Array, aim: float) -> tuple[Array, float]:
    """A higher point and its value. Coordinates that are at a boundary stay there."""
    free = ~origin.at_boundary
    curvatures, directions = origin.principal_curvatures()
    axes = np.linalg.inv(directions[free])
    # The dogleg needs a positive definite curvature, so each eigenvalue is replaced by its size.
    positive = axes.T @ (np.maximum(np.abs(curvatures), _CLIMBING_FLOOR)[:, None] * axes)
    symmetric = (positive + positive.T) / 2
    model = optimize.BFGS("damp_update", init_scale=symmetric if symmetric.size > 1 else symmetric.item())
    model.initialize(free.sum(), "hess")
    gradients: dict[bytes, Array] = {}  # by the point, for the updates
    last, last_gradient, curvature = origin.point[free], -origin.gradient[free], positive

    def whole(x: Array) -> Array:
        point = origin.point.copy()
        point[free] = x
        return point

    def descent(x: Array) -> tuple[float, Array]:
        """What SciPy minimises, and its gradient. An infinite value makes the trust region shrink."""
        is_in_reach = np.abs(x - start[free]).max() <= _FARTHEST
        value, gradient = objective(whole(x), False) if is_in_reach else (-np.inf, origin.gradient)
        if not (np.isfinite(value) and np.isfinite(gradient[free]).all()):
            value, gradient = -np.inf, origin.gradient
        gradients[x.tobytes()] = -gradient[free]
        return origin.value - value, -gradient[free]

    def hessian(x: Array) -> Array:
        """The curvature, updated once for each step that is accepted."""
        nonlocal last, last_gradient, curvature
        gradient = gradients.get(x.tobytes(), last_gradient)
        if (x != last).any() and (gradient != last_gradient).any():
            model.update(x - last, gradient - last_gradient)
            last, last_gradient, curvature = x.copy(), gradient, model.get_matrix()
        return np.asarray(curvature)

    def stop_when_near(x: Array) -> None:
        matrix = hessian(x)
        if last_gradient @ np.linalg.lstsq(matrix, last_gradient)[0] < aim:
            raise StopIteration

    # A regular fit takes 5 to 40 steps. None changes a parameter by more than a factor of 4.5.
    options = {"maxiter": 80, "max_trust_radius": 1.5, "gtol": _AIMED_AT}
    result = optimize.minimize(
        descent, last, method="dogleg", jac=True, hess=hessian, callback=stop_when_near, options=options
    )
    return whole(result.x), origin.value - float(result.fun)
