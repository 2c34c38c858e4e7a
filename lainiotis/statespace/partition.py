"""The independent parts of a partitioned model, in any order of states and sensors."""

import numpy as np

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.statespace.dynamics import Continuous, Dynamics
from lainiotis.statespace.sensors import Sensors


def independent_parts(dynamics: Dynamics, sensors: Sensors, P0: Array | None) -> list[tuple[Indices, Indices]]:
    """The states and the sensors of each."""
    sees = np.asarray(sensors.H.any(axis=0))
    for columns, _ in sensors.correlated:  # noise that is shared ties together all that its sensors see
        sees[columns] = sees[columns].any(axis=0)
    linked = np.asarray(dynamics.F.any(axis=0) | dynamics.Q.any(axis=0))
    if P0 is not None:
        linked |= P0 != 0
    if not linked.all():
        counts = sees.astype(np.float32)
        linked |= counts.T @ counts > 0
    label = _components(linked | linked.T)
    if not label.any():
        return [(np.arange(len(label)), np.arange(sensors.count))]
    owner = label[sees.argmax(axis=1)]
    return [(np.flatnonzero(label == k), np.flatnonzero(owner == k)) for k in range(label.max() + 1)]


def _components(linked: Mask) -> Indices:
    label, count = np.full(len(linked), -1), 0
    for seed in range(len(linked)):
        if label[seed] < 0:
            frontier = np.array([seed])
            while len(frontier):
                label[frontier] = count
                frontier = np.flatnonzero(linked[frontier].any(axis=0) & (label < 0))
            count += 1
    return label


def restricted(whole: Dynamics, sensors: Sensors, states: Indices, columns: Indices) -> tuple[Dynamics, Sensors]:
    def square(table: Array) -> Array:
        return np.ascontiguousarray(table[..., states[:, None], states])

    rates = whole.continuous
    rates = rates and Continuous(square(rates.A), square(rates.Qc), rates.dt, square(rates.growth))
    B = None if whole.B is None else whole.B[states]
    dynamics = Dynamics(square(whole.F), square(whole.Q), whole.b.take(states, axis=1), whole.periodic, rates, B)
    correlated = tuple((np.searchsorted(columns, own), R) for own, R in sensors.correlated if own[0] in columns)
    H = sensors.H.take(columns, axis=1).take(states, axis=2)
    return dynamics, Sensors(H, sensors.variance.take(columns, axis=1), sensors.d.take(columns, axis=1), correlated)
