"""Rounds of smoothing, weighing the readings, and regression."""

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.autoregression.estimation import first_guess, improved
from lainiotis.autoregression.smoothing import Autoregression, Series, restlessness_of, smooth
from lainiotis.autoregression.spikes import stand_out

# The noise is Student's, with this many degrees of freedom.
FREEDOM = 7.0
# An outlier is this many standard deviations from what all other readings say of it.
OUTLYING = 5.5
NO_TRUST = 1e-10


class Learner:
    def __init__(
        self, series: Series, start: Autoregression | int, heavy_tails: bool, restlessness: Array | float
    ) -> None:
        """`start` is a model, or how many lags a first guess is to have."""
        self.series, self._heavy_tails = series, heavy_tails
        self._may_be_out, suspects = stand_out(series.y, 2.5, 3.5)
        # Suspects begin outside, or they would widen the noise until it took them in.
        self.outliers: Mask = suspects & self._may_be_out
        calm = series._replace(y=np.where(self.outliers, np.nan, series.y))
        self.model = first_guess(calm, start) if isinstance(start, int) else start
        self.restlessness = restlessness * np.ones(len(series.waves))
        self._trust = np.where(self.outliers, NO_TRUST, 1.0)
        self.smooth()

    def smooth(self) -> None:
        self.done = smooth(self.model, self.series, self.restlessness, self._trust)

    def weigh(self) -> None:
        y, done, noise = self.series.y, self.done, self.noise
        miss, variance = done.left_out(y)
        variance += noise - done.noise
        self.outliers = self._may_be_out & (miss**2 > OUTLYING**2 * np.maximum(variance, noise))
        if self._heavy_tails:
            self._trust = (FREEDOM + 1) / (FREEDOM + (np.nan_to_num(y - done.x) ** 2 + done.variance) / noise)
        self._trust = np.where(self.outliers, NO_TRUST, self._trust if self._heavy_tails else 1.0)
        self.restlessness = restlessness_of(self.model, self.series, done, self.restlessness)

    def improve(self, least_noise: Array) -> None:
        self.model = improved(self.model, self.series, self.done, least_noise)

    @property
    def x(self) -> Array:
        """At each row. Between two nodes, the signal's own bend away from their blend is a part of R."""
        nodes, x = self.series.nodes, self.done.x
        if nodes.is_even:
            return x
        share = np.minimum(np.outer(nodes.share * (1 - nodes.share), self.model.Q.diagonal() / self.model.R), 1)
        return np.asarray(x + share * ~self.outliers * np.nan_to_num(self.series.y - x))

    @property
    def noise(self) -> Array:
        """The variance of an ordinary reading at each row."""
        return self.series.nodes.at_rows(self.restlessness[:, None]) * self.model.R
