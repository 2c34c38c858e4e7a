"""One pass of a bank of filters over some rows."""

from typing import NamedTuple

import numpy as np

from lainiotis.arrays import Array
from lainiotis.data.checks import refuse_infinite
from lainiotis.errors import MethodError
from lainiotis.filters import linear_bank, nonlinear_bank
from lainiotis.filters.method import Trajectory
from lainiotis.filters.methods import KALMAN, SAFE_AMPLIFICATION, SQUARE_ROOT, TOLERABLE_AMPLIFICATION
from lainiotis.filters.mixing import Members, Mixed, Weighed
from lainiotis.statespace import Rows
from lainiotis.statespace.bank import Bank, Hypotheses


class BankPass(NamedTuple):
    start: Hypotheses
    end: Hypotheses
    loglik: float
    method: str
    probabilities: Array  # (T, M)
    predicted: Members  # these two have rows only if they were asked for
    members: Members


def pass_bank(
    bank: Bank,
    start: Hypotheses,
    rows: Rows,
    method: str,
    trajectory: Trajectory | None = None,
    insist: bool = False,
    keeps_members: bool = False,
) -> BankPass:
    """As for one model, the square-root form takes over where the covariance form would lose digits."""
    (models, n), count = start.x.shape, len(rows.steps)
    members = (Members.blank(count * keeps_members, models, n) for _ in range(2))
    out = Mixed(trajectory or Trajectory.blank(0, n), np.empty((count, models)), *members)
    done = Weighed(start, 0.0) if not count else None
    if not done and method == KALMAN:
        done = _in_covariance_form(bank, start, rows, out, TOLERABLE_AMPLIFICATION if insist else SAFE_AMPLIFICATION)
    if not done:
        refuse_infinite(rows.z)
        done = nonlinear_bank.in_square_root_form(bank, start, rows, method, out)
        if method == KALMAN and insist:
            raise MethodError(f"{method} would lose most of its digits on this mixture. Use square-root or auto.")
        method = SQUARE_ROOT if method == KALMAN else method
    if keeps_members:
        out.members.logs[:] -= np.logaddexp.reduce(out.members.logs, axis=1, keepdims=True)
    return BankPass(start, done.end, done.loglik, method, *out[1:])


def _in_covariance_form(bank: Bank, start: Hypotheses, rows: Rows, out: Mixed, limit: float) -> Weighed | None:
    if any(member.sensors.has_exact for member in bank.members) or (
        rows.variance is not None and (rows.variance == 0).any()
    ):
        return None
    # A huge prior costs digits only at first, so the second try leaves those rows to the square-root form.
    first, rest = slice(2 * start.x.shape[1]), slice(2 * start.x.shape[1], None)
    if len(rows.steps) <= first.stop:
        return linear_bank.in_covariance_form(bank, start, rows, out, limit)
    probe = linear_bank.in_covariance_form(bank, start, rows.take(first), out.at(first), limit)
    if probe is None:
        refuse_infinite(rows.z[first])
    lead = probe or nonlinear_bank.in_square_root_form(bank, start, rows.take(first), SQUARE_ROOT, out.at(first))
    done = linear_bank.in_covariance_form(bank, lead.end, rows.take(rest), out.at(rest), limit)
    return done and Weighed(done.end, lead.loglik + done.loglik)
