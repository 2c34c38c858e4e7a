"""A live filter's models to come."""

from typing import NamedTuple

import numpy as np

from lainiotis.filters.methods import choose, for_method, safest
from lainiotis.runs.advance import advance
from lainiotis.runs.state import FilterState
from lainiotis.schema.mixture import AnyModel, space_of
from lainiotis.schema.revisions import dynamics_of, seam
from lainiotis.statespace import Rows, StateSpace
from lainiotis.statespace.jumps import NO_ROWS


class Era(NamedTuple):
    start: int
    model: AnyModel
    space: StateSpace
    first_step: StateSpace | None  # the model of step `start`, where the dynamics change
    asked: str  # the method

    @staticmethod
    def of(start: int, model: AnyModel, method: str, before: "Era | None" = None) -> "Era":
        space = for_method(space_of(model), method)
        is_moved = before is not None and dynamics_of(before.model) != dynamics_of(model)
        return Era(start, model, space, seam(before.space, space, start) if before and is_moved else None, method)

    def method_for(self, space: StateSpace) -> str:
        if self.asked != "auto" and not (space.nonlinear and not self.space.nonlinear):
            return self.asked
        return choose(space, Rows.unobserved(NO_ROWS, space.n)) if space.bank else safest(space)


def carried(eras: list[Era], state: FilterState, step: int) -> tuple[int, StateSpace, FilterState]:
    """From the first era into that of `step`. Gives its place, the model for that step, and the state to start from."""
    k, space = 0, eras[0].space
    while k + 1 < len(eras) and (era := eras[k + 1]).start <= step:
        k, space = k + 1, era.space
        first = era.first_step if state.belief.step < era.start else None
        state = state.entering(first or space, era.start)
        if first and era.start == step:
            space = first
        elif first:
            state = advance(first, state, Rows.unobserved(np.array([era.start]), space.n), era.method_for(first)).state
    return k, space, state
