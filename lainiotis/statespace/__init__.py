"""A model as the maths reads it: how it moves a belief, and how it weighs readings."""

from lainiotis.statespace.belief import Belief
from lainiotis.statespace.dynamics import Dynamics
from lainiotis.statespace.rows import Rows
from lainiotis.statespace.sensors import Sensors
from lainiotis.statespace.space import Group, StateSpace
from lainiotis.statespace.tables import Contributions, Motion, Readings, at_steps, entries_at

__all__ = [
    "Belief",
    "Contributions",
    "Dynamics",
    "Group",
    "Motion",
    "Readings",
    "Rows",
    "Sensors",
    "StateSpace",
    "at_steps",
    "entries_at",
]
