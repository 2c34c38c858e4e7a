"""The centralized Kalman solution (CKRES)."""

import itertools
from collections.abc import Iterator

import numpy as np

from lainiotis.arrays import Array
from lainiotis.filters.kalman import kalman
from lainiotis.filters.method import Needs, Segment, Trajectory
from lainiotis.riccati.solver import STEPS_PER_MESSAGE, LocalProcessors, Solver
from lainiotis.statespace import Rows, StateSpace
from lainiotis.statespace.dynamics import motion_through
from lainiotis.statespace.readings import independent_readings


def recursion(space: StateSpace, _: LocalProcessors, P: Array, start: int) -> Iterator[Array]:
    """It is the Kalman filter's own kernel, which takes one sensor at a time."""
    P, x = P.copy(), np.zeros(space.n)
    for first in itertools.count(start, STEPS_PER_MESSAGE):
        steps, trajectory = np.arange(first, first + STEPS_PER_MESSAGE), Trajectory.blank(STEPS_PER_MESSAGE, space.n)
        readings = independent_readings(space.sensors, Rows(steps, np.zeros((len(steps), space.sensors.count))))
        segment = Segment(steps, motion_through(space.dynamics, first - 1, steps), readings)
        kalman(space.n, segment.work, segment.motion, readings, x, P, trajectory)
        yield from trajectory.P


SOLVER = Solver("kalman", recursion, Needs.NOTHING)
