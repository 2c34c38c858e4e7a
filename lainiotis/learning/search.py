"""Climbing the likelihood."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.errors import LainiotisError

Progress = Callable[[int, float], None]
MOST_ITERATIONS = 400
DIFFERENCE = 1e-4
MOST_POWERS, WORTHWHILE = 16, 3e-3


@dataclass
class Search:
    """Parameters are scaled so that a unit is about one standard error."""

    progress: Progress | None = None
    iterations: int = 0
    converged: bool = True
    offset: float = 0.0  # from the log-likelihood that is climbed to that of the user's readings

    def count(self, loglik: float) -> None:
        self.iterations += 1
        if self.progress:
            self.progress(self.iterations, loglik + self.offset)

    def climb(
        self, objective: Callable[[Array], tuple[float, Array]], start: Array, scale: Array, low: Array, high: Array
    ) -> tuple[Array, float, bool]:
        """By L-BFGS. Gives the best parameters, what they gained on the start, and whether that is a maximum."""
        from scipy.optimize import Bounds, minimize

        first = objective(start)[0]

        def descent(move: Array) -> tuple[float, Array]:
            try:
                loglik, gradient = objective(start + move * scale)
            except (LainiotisError, np.linalg.LinAlgError):
                loglik, gradient = np.nan, move
            is_sound = np.isfinite(loglik) and np.isfinite(gradient).all()
            return (first - loglik, -gradient * scale) if is_sound else (1e3 + float(move @ move), 2 * move)

        bounds = Bounds((low - start) / scale, (high - start) / scale)
        with np.errstate(all="ignore"):
            found = minimize(
                descent,
                np.zeros(len(start)),
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                callback=lambda intermediate_result: self.count(first - intermediate_result.fun),
                options={"maxiter": MOST_ITERATIONS, "gtol": 1e-3, "ftol": 1e-11, "maxcor": 20},
            )
        return start + found.x * scale, -float(found.fun), found.status == 0


def slopes(function: Callable[[Array], float], at: Array) -> Array:
    """Central differences, for the few parameters whose gradient has no cheap formula."""
    nudges = np.eye(len(at)) * DIFFERENCE
    return np.array([(function(at + nudge) - function(at - nudge)) / (2 * DIFFERENCE) for nudge in nudges])


def rescaled(loglik: Callable[[Array], float], at: Array, moving: Mask, reach: int, factor: float) -> Array:
    """Move some logarithms of scales by up to `reach` powers of `factor`: the least move that does about as well."""
    tried = at + np.outer(sorted(range(-reach, reach + 1), key=abs), moving) * np.log(factor)
    scores = np.array([loglik(each) for each in tried])
    return np.asarray(tried[np.argmax(scores >= scores.max() - 1)])


def revived(loglik: Callable[[Array], float], at: Array, logs: Iterable[int]) -> Array | None:
    """A better place, if one of these logarithms of scales has sunk to where it has no slope and so is stuck."""
    best, top = at, loglik(at)
    first = top
    for k in logs:
        tried = best.copy()
        for _ in range(MOST_POWERS):
            tried[k] += np.log(10)
            if not (score := loglik(tried)) > top - WORTHWHILE:
                break
            if score > top + WORTHWHILE:
                best, top = tried.copy(), score
    return best if top > first else None
