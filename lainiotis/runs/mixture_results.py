"""What a mixture's run tells beside its estimates: each model's own, weighed by its probability."""

from functools import cached_property

import numpy as np

from lainiotis.arrays import Array, Mask
from lainiotis.errors import MethodError
from lainiotis.filters.mixing import Members
from lainiotis.linalg.angles import wrap
from lainiotis.runs.beliefs import Beliefs
from lainiotis.runs.expansion import expand
from lainiotis.runs.mixtures import BankPass, pass_bank
from lainiotis.runs.results import Prediction, Run
from lainiotis.statespace import at_steps
from lainiotis.statespace.bank import Bank, merged


class MixtureRun(Run):
    @cached_property
    def predicted(self) -> Prediction:
        x, P, logs = self._pass.predicted
        return Prediction(*merged(np.exp(logs), x, P, self._bank.angles))

    @property
    def fitted(self) -> Array:
        return self._fitted[0]

    @property
    def fitted_std(self) -> Array:
        return self._fitted[1]

    @cached_property
    def innovations(self) -> Array:
        return wrap(self._rows.z - self._expected[0], self._sensor_angles)

    @property
    def innovation_std(self) -> Array:
        return self._expected[1]

    @property
    def gain(self) -> Array:
        raise MethodError("a mixture has no gain, since a reading moves its models' weights too")

    @property
    def _bank(self) -> Bank:
        assert self._space.bank is not None
        return self._space.bank

    @property
    def _sensor_angles(self) -> Mask:
        own = [member.nonlinear.sensor_angles for member in self._bank.members if member.nonlinear]
        return np.asarray(np.any([np.zeros(self._space.sensors.count, bool), *own], axis=0))

    @cached_property
    def _pass(self) -> BankPass:
        """A filter keeps no belief of each model's, so it runs again."""
        done = self._parts[0].outcome.bank
        assert done is not None
        if len(done.members.x) == len(self.steps):
            return done
        return pass_bank(self._bank, done.start, self._rows, self.method, keeps_members=True)

    @cached_property
    def _fitted(self) -> tuple[Array, Array]:
        return self._readings_under(self._pass.members, "extended", with_noise=False)

    @cached_property
    def _expected(self) -> tuple[Array, Array]:
        return self._readings_under(self._pass.predicted, self.method, with_noise=True)

    def _readings_under(self, members: Members, method: str, with_noise: bool) -> tuple[Array, Array]:
        """Their mean and standard deviation. The sums are kept about the heaviest model, one model at a time."""
        p, heaviest = np.exp(members.logs), members.logs.argmax(axis=1)
        centre, shift, square = np.zeros((3, len(p), self._space.sensors.count))
        for j in np.unique(heaviest).tolist():
            centre[heaviest == j] = self._of_model(j, members, method, False)[0][heaviest == j]
        for j in np.flatnonzero(p.any(axis=0)).tolist():
            (mean, variance), counts = self._of_model(j, members, method, with_noise), p[:, j, None] > 0
            away = np.where(counts, wrap(mean - centre, self._sensor_angles), 0.0)
            shift += p[:, j, None] * away
            square += p[:, j, None] * np.where(counts, variance + away**2, 0.0)
        return wrap(centre + shift, self._sensor_angles), np.sqrt(np.maximum(square - shift**2, 0))

    def _of_model(self, j: int, members: Members, method: str, with_noise: bool) -> tuple[Array, Array]:
        space, rows = self._bank.members[j], self._bank.rows_of(j, self._record.rows)
        own = Beliefs(members.x[:, j].copy(), members.P[:, j].copy(), members.P[:0, j])
        if space.nonlinear:
            expected = expand(space, rows, own.x, own.P, method)
            mean, variance = expected.mean, expected.std**2
        else:
            H = at_steps(space.sensors.H, rows.steps)
            mean, variance = own.means_of(H) + at_steps(space.sensors.d, rows.steps), own.variances_of(H)
        noise = at_steps(space.sensors.variance, rows.steps) if rows.variance is None else rows.variance
        return mean, variance + noise if with_noise else variance
