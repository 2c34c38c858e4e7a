"""Rounds of smoothing, weighing the readings, and regression."""

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.autoregression.estimation import improved
from lainiotis.autoregression.smoothing import Autoregression, Series, restlessness_of, smooth
from lainiotis.autoregression.spikes import stand_out

# The noise is Student's, with this many degrees of freedom.
FREEDOM = 7.0
# An outlier is this many standard deviations from what all other readings say of it.
OUTLYING = 5.5
NO_TRUST = 1e-10


class Learner:
    def __init__(self, series: Series, model: Autoregression, heavy_tails: bool, restlessness: Array | float) -> None:
        self.series, self.model, self._heavy_tails = series, model, heavy_tails
        self.restlessness, self._trust = restlessness * np.ones(len(series.waves)), np.ones(series.y.shape)
        self.outliers: Mask = np.zeros(series.y.shape, bool)
        self._may_be_out = stand_out(series.y, 2.5)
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
    def noise(self) -> Array:
        """The variance of an ordinary reading at each row."""
        return self.series.nodes.at_rows(self.restlessness[:, None]) * self.model.R
