"""The filter, one row at a time."""

import copy
from typing import Any, NoReturn

import numpy as np

from lainiotis.arrays import Array, Mask, read_only
from lainiotis.data.checks import checked_step
from lainiotis.data.live_clock import LiveClock
from lainiotis.data.live_rows import in_order, labelled_row, labelled_vector, row_for
from lainiotis.errors import DataError, MethodError, ModelError
from lainiotis.filters.gate import Gate
from lainiotis.filters.methods import KALMAN, SQUARE_ROOT, check_method
from lainiotis.runs.advance import advance, estimate_at
from lainiotis.runs.eras import Era, carried
from lainiotis.runs.fast_path import FastPath
from lainiotis.runs.results import Estimate, estimate_of
from lainiotis.runs.state import FilterState
from lainiotis.schema import fields
from lainiotis.schema.mixture import AnyModel, space_of
from lainiotis.schema.model import Model
from lainiotis.schema.revisions import check_revision, index_at
from lainiotis.statespace import Belief, Rows, StateSpace
from lainiotis.statespace.clock import LAST_STEP
from lainiotis.statespace.jumps import NO_ROWS

# What filterpy's users assign to, and the call that does it here.
_CALLS = {
    "x P x0 P0": "live.reset(x=, P=)",
    "H R": "live.update(row, H=, R=)",
    "u": "live.update(row, u=)",
    "F Q B b d A Qc dt t0 gate model alpha": "live.revise(model.replace(…))",
}


class Refused(property):
    """A name that is no attribute of a Filter, and must not become one."""


def _refusing_assignment(cls: type["Filter"]) -> type["Filter"]:
    """By properties, since a __setattr__ would slow each row down."""
    for names, call in _CALLS.items():
        for name in names.split():

            def refuse(*_: Any, message: str = f"a Filter's {name} is not set by assignment. Use {call}.") -> NoReturn:
                raise AttributeError(message)

            setattr(cls, name, vars(cls)[name].setter(refuse) if name in vars(cls) else Refused(refuse, refuse))
    return cls


@_refusing_assignment
class Filter:
    """Takes rows as they come, in the square-root form. A row that is refused changes nothing.

    `loglik` is that of the rows so far, and `dropped` (m,) marks what the gate refused of the last one.
    """

    def __init__(self, model: AnyModel, method: str = "auto") -> None:
        check_method(method, space_of(model), Rows.unobserved(NO_ROWS, model.n))
        self._eras = [era := Era.of(0, model, method)]  # the one in force, and those to come
        if not (era.space.nonlinear or era.space.bank) and era.method_for(era.space) != SQUARE_ROOT:
            raise MethodError(
                f"a live filter of a linear model runs the square-root form, which has {method}'s answer. Use auto."
            )
        self._enter(0)
        self._clock, self._next_step, self._reset = LiveClock(era.space), 0, dict[str, Array]()
        self._state: FilterState | None = FilterState.at_start(era.space)  # None while the fast path holds it
        self.loglik = 0.0
        self.dropped: Mask = np.zeros(model.m, bool)

    @property
    def x(self) -> Array:
        """The latest estimate, or after `reset` the one that was set."""
        return read_only(self._latest().x)

    @property
    def P(self) -> Array:
        return read_only(self._latest().P)

    @property
    def probabilities(self) -> Array | None:
        """Of a mixture's models."""
        return self._latest().probabilities

    def update(
        self,
        row: Any,
        step: int | None = None,
        *,
        time: Any = None,
        variance: Any = None,
        u: Any = None,
        H: Any = None,
        R: Any = None,
    ) -> Estimate:
        """Take the m readings of the next step, of a later `step` or `time`, or more of the last step's.

        NaN or None is no reading. A Series or a dict goes by name. `variance`, `H` and `R` are for this row only.
        """
        clock = self._clock
        if type(row) is not np.ndarray and type(row) is not list:
            row, u, own_time, own_step = labelled_row(self._space, row, u)
            step = own_step if step is None and time is None else step
            if own_time is not None and time is None and step is None:
                clock, step = clock.following(own_time, self._next_step)
        if time is not None:
            clock, step = clock.at(time, self._next_step, step)
        if step is None:
            step = self._next_step
        elif type(step) is not int or not self._next_step <= step <= LAST_STEP:
            step = self._coming(step)
        if type(row) is dict:
            row = in_order(row, self._eras[index_at([era.start for era in self._eras], step)].space.all_sensors)
        if (
            self._state is None
            and self._fast
            and (done := self._fast.take(row, step - self._next_step + 1, variance, u, H, R))
        ):
            self._clock, self._next_step, self.loglik = clock, step + 1, self.loglik + done[0]
            return tuple.__new__(Estimate, (step, done[1][0], done[1][1:]))  # it skips a call
        estimate = self._take_any_row(row, step, variance, u, H, R)
        self._clock = clock
        return estimate

    def forecast(self, step: int | None = None) -> Estimate:
        """The estimate for the next step, or for a later one. The filter stays where it is."""
        step = self._next_step if step is None else self._coming(step)
        return self._estimate(min(step, self._next_step), step)

    def revise(self, model: AnyModel, start: int | None = None) -> None:
        """Take a new model for the readings from the next step on, or from `start`, and the moves that leave them.

        Its states, inputs and clock must be the same, and its x0 and P0 are not used.
        """
        last = self._eras[-1]
        check_revision(last.model, model)
        earliest = max(self._next_step, last.start + (len(self._eras) > 1))
        start = earliest if start is None else checked_step(start)
        if start < earliest:
            raise DataError(f"start is {start}, but the filter has taken or revised the steps before {earliest}")
        if last.asked in (KALMAN, SQUARE_ROOT):
            check_method(last.asked, space_of(model), Rows.unobserved(NO_ROWS, model.n))
        self._state = self._now()  # the fast path knows one model only
        self._eras.append(Era.of(start, model, last.asked, last))

    def reset(self, x: Any = None, P: Any = None) -> None:
        """Set the belief before the next row's readings. Either may be left out, and then stays as it is predicted."""
        n, given = self._space.n, dict(self._reset)
        if x is None and P is None:
            raise DataError('give x or P. P="diffuse" forgets all.')
        if x is not None:
            x = labelled_vector(x, self._space.state_names)
            if len(x := fields.vectors(x, "x", n, "states")) > 1:
                raise ModelError(f"x must be one vector of {n} values")
            given["x"] = x[0]
        if P is not None:
            given["P"] = fields.prior_covariance(P, "P", n)
        if (self._space.nonlinear or self._space.bank) and np.isinf(given.get("P", 0.0)).any():
            raise ModelError("P must be finite, since a formula or a mixture needs a point to start from")
        state = self._now()
        if (
            state.belief.is_diffuse
            and len(given) == 1
            and not np.isinf(given.get("P", np.zeros((n, n))).diagonal()).all()
        ):
            raise DataError("the state is not determined yet, so give both x and P")
        self._state, self._reset = state, given

    def __copy__(self) -> "Filter":
        """A filter of its own. Only the model is shared."""
        return copy.deepcopy(self, {id(part): part for era in self._eras for part in (era, era.space)})

    def _now(self) -> FilterState:
        if self._state is None:
            assert self._fast is not None
            return self._fast.state_at(self._next_step - 1)
        return self._state

    def _latest(self) -> Estimate:
        step = self._next_step if self._reset else max(0, self._next_step - 1)
        return self._estimate(step, step)

    def _enter(self, era: int) -> None:
        del self._eras[:era]
        model, self._space = self._eras[0].model, self._eras[0].space
        self._fast = (
            FastPath(self._space, model.R) if isinstance(model, Model) and FastPath.suits(self._space) else None
        )

    def _before(self, reset_at: int, step: int) -> tuple[int, StateSpace, FilterState]:
        """The era, the model and the state from which a row at `step` starts."""
        if not self._reset:
            return carried(self._eras, self._now(), step)
        era, space, state = carried(self._eras, self._now(), reset_at)
        belief, probabilities = state.belief, None
        if len(self._reset) < 2 or state.hypotheses:
            belief, probabilities = estimate_at(space, state, reset_at, self._eras[era].method_for(space))
        x, P = self._reset.get("x", belief.x), self._reset.get("P")
        belief = belief._replace(x=x) if P is None else Belief.of_covariance(reset_at, x, P)
        gate = state.gate and Gate.knowing(belief, space.sensors.count)
        hypotheses = state.hypotheses and state.hypotheses.all_at(belief, probabilities if space.has_switches else None)
        more, space, state = carried(self._eras[era:], FilterState(belief, gate, state.inputs, hypotheses), step)
        return era + more, space, state

    def _estimate(self, reset_at: int, step: int) -> Estimate:
        return self._ahead(*self._before(reset_at, step), step)

    def _ahead(self, era: int, space: StateSpace, state: FilterState, step: int) -> Estimate:
        belief, probabilities = estimate_at(space, state, step, self._eras[era].method_for(space))
        return estimate_of(step, *belief.moments(), probabilities)

    def _coming(self, step: Any) -> int:
        number = checked_step(int(step) if isinstance(step, np.integer) else step)
        if number < self._next_step - 1:
            raise DataError(f"step {number} is before step {self._next_step - 1}, which the filter has taken")
        return number

    def _take_any_row(self, row: Any, step: int, variance: Any, u: Any, H: Any, R: Any) -> Estimate:
        era, given, before = self._before(step, step)
        space, rows = row_for(given, row, step, variance, u, H, R)  # with the row's own sensors, if it brought any
        m = given.sensors.count
        kept = before.gate if space.sensors.count != m else None  # the model's sensors keep their streaks meanwhile
        if kept:
            before = before._replace(gate=Gate.knowing(kept.belief, space.sensors.count))
        done = advance(space, before, rows, self._eras[era].method_for(given))
        state = done.state
        if kept and state.gate:
            state = state._replace(gate=kept._replace(belief=state.gate.belief))
        self._next_step, self._reset, self.loglik = step + 1, {}, self.loglik + done.loglik
        self.dropped = np.zeros(m, bool) if done.dropped is None else done.dropped[0]
        if era:
            self._enter(era)
        is_fast = (
            self._fast is not None
            and kept is None
            and len(self._eras) == 1
            and not self.dropped.any()
            and self._fast.enter(state)
        )
        self._state = None if is_fast else state
        return self._ahead(0, self._space, state, step)
