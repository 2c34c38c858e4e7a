"""The independent blocks of a partitioned model, in any order of states and sensors."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array, Indices, Mask
from lainiotis.model.plant import Dynamics, Plant, Sensors


class Block(NamedTuple):
    states: Indices
    columns: Indices
    plant: Plant


def find_blocks(plant: Plant) -> list[Block]:
    dynamics, sensors = plant.dynamics, plant.sensors
    sees = np.asarray(sensors.H.any(axis=0))
    for columns, _ in sensors.correlated:  # noise that is shared ties together all that its sensors see
        sees[columns] = sees[columns].any(axis=0)
    linked = np.asarray(dynamics.F.any(axis=0) | dynamics.Q.any(axis=0))
    if plant.P0 is not None:
        linked |= plant.P0 != 0
    if not linked.all():
        counts = sees.astype(np.float32)
        linked |= counts.T @ counts > 0
    label = _components(linked | linked.T)
    if not label.any():
        return [Block(np.arange(plant.n), np.arange(sensors.count), plant)]
    owner = label[sees.argmax(axis=1)]
    return [_block(plant, np.flatnonzero(label == k), np.flatnonzero(owner == k)) for k in range(label.max() + 1)]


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


def _block(plant: Plant, states: Indices, columns: Indices) -> Block:
    def square(table: Array) -> Array:
        return np.ascontiguousarray(table[..., states[:, None], states])

    whole, sensors = plant.dynamics, plant.sensors
    growth = None if whole.growth is None else square(whole.growth)
    dynamics = Dynamics(square(whole.F), square(whole.Q), whole.b.take(states, axis=1), whole.periodic, growth)
    correlated = tuple((np.searchsorted(columns, own), R) for own, R in sensors.correlated if own[0] in columns)
    H = sensors.H.take(columns, axis=1).take(states, axis=2)
    own_sensors = Sensors(H, sensors.variance.take(columns, axis=1), sensors.d.take(columns, axis=1), correlated)
    P0 = None if plant.P0 is None else square(plant.P0)
    return Block(states, columns, Plant(dynamics, own_sensors, plant.x0[states], P0))
