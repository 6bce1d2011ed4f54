"""Fit many sums of terms at once: Levenberg-Marquardt on the shapes, with the coefficients projected out."""

from typing import NamedTuple

import numpy as np

from lddisc.inference.laws.target import Target
from lddisc.inference.laws.terms import LOG_SCALE, STEP, bounds, evaluate, step_edges

# Keeps the equations solvable when two terms coincide, and stays far below the floor of the band.
RIDGE = 1e-13
# Exponents and log scales act through exp, so a longer step leaves the range where the slopes hold.
LONGEST_STEP = 1.5
# A fit is finished when a step promises less than this share of its squared distance.
SETTLED = 1e-3
# Small, because similar terms make long flat valleys that damping would hide.
FIRST_DAMPING = 1e-6


class Projection(NamedTuple):
    """B sums of T terms with their best coefficients, in units of the band at n points."""

    columns: np.ndarray  # (B, T, n), of unit length
    residual: np.ndarray  # (B, n)
    jacobian: np.ndarray  # (B, 2T, n), orthogonal to the columns


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), np.finfo(float).tiny)


def project(sums: np.ndarray, target: Target) -> Projection:
    """Solve for the coefficients of `sums` (B, T); the Jacobian is Kaufman's."""
    values, _, slopes = evaluate(sums, target)
    columns = unit(values * target.precision)
    dual = np.linalg.inv(columns @ columns.mT + RIDGE * np.eye(sums.shape[1])) @ columns
    parts = (dual @ target.scaled_value)[..., None] * columns
    slopes *= parts[:, :, None] * sums["free"][..., None]
    jacobian = slopes.reshape(len(sums), -1, len(target.r))
    jacobian -= (jacobian @ dual.mT) @ columns
    return Projection(columns, target.scaled_value - parts.sum(axis=1), jacobian)


def polish(sums: np.ndarray, target: Target, iterations: int) -> tuple[np.ndarray, np.ndarray]:
    """Move the free shapes of `sums` (B, T) downhill. Returns the new sums and their distances (B,)."""
    sums = sums.copy()
    _, residual, jacobian = project(sums, target)
    cost = np.vecdot(residual, residual)
    damping = np.full(len(sums), FIRST_DAMPING)
    active = np.arange(len(sums))
    for _ in range(iterations):
        step, promise = _damped_step(jacobian[active], residual[active], damping[active])
        moving = promise > SETTLED * cost[active]
        active, step = active[moving], step[moving]
        if not len(active):
            break
        trial = sums[active]
        moved = np.clip(trial["theta"] + step.reshape(len(active), -1, 2), *bounds(trial, target))
        trial["theta"] = np.where(trial["free"], moved, trial["theta"])
        _, new_residual, new_jacobian = project(trial, target)
        new_cost = np.vecdot(new_residual, new_residual)
        better = new_cost < cost[active]
        damping[active] *= np.where(better, 0.1, 30)
        improved = active[better]
        sums[improved], cost[improved] = trial[better], new_cost[better]
        residual[improved], jacobian[improved] = new_residual[better], new_jacobian[better]
    return sums, np.sqrt(cost)


def _damped_step(
    jacobian: np.ndarray, residual: np.ndarray, damping: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step in theta, and roughly the fall in squared distance that it promises."""
    normal = jacobian @ jacobian.mT
    diagonal = np.einsum("bii->bi", normal)
    diagonal += np.maximum(damping, RIDGE)[:, None] * diagonal + RIDGE
    gradient = jacobian @ residual[..., None]
    step = np.linalg.solve(normal, gradient)[..., 0]
    promise = np.vecdot(step, gradient[..., 0])
    # Shortening a step is no sign of convergence, but a rejected one must come back shorter still.
    reach = LONGEST_STEP / (1 + 10 * damping[:, None])
    return step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / reach, 1), promise


def place_steps(terms: np.ndarray, target: Target) -> np.ndarray:
    """Move each step of one sum (T,) to its best gap between points; slopes cannot tell where that is."""
    terms, edges = terms.copy(), step_edges(target)
    for index in np.flatnonzero(terms["family"] == STEP):
        others = np.delete(terms, index)
        basis = np.linalg.qr((evaluate(others, target)[0] * target.precision).T)[0]
        residual = target.scaled_value - basis @ (basis.T @ target.scaled_value)
        everywhere = terms[[index]]
        everywhere["theta"][0, LOG_SCALE] = np.inf
        height = evaluate(everywhere, target)[0][0] * target.precision
        # Running sums give the inner products of every possible step at once.
        last = np.searchsorted(target.r, np.exp(edges)) - 1
        length = np.cumsum(height**2)[last]
        overlap = (np.cumsum(height[:, None] * basis, axis=0)[last] ** 2).sum(axis=1)
        gain = np.cumsum(height * residual)[last] ** 2 / (np.abs(length - overlap) + RIDGE * length[-1])
        terms["theta"][index, LOG_SCALE] = edges[np.argmax(gain)]
    return terms
