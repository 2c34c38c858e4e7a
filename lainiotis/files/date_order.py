"""Whether a column's dates have their day, their month or their year first."""

from collections.abc import Callable

import numpy as np

from lainiotis.arrays import AnyArray, Indices
from lainiotis.errors import DataError
from lainiotis.files.dates import DAY
from lainiotis.files.options import Doubt, Options

ORDERS = ("day", "month", "year")
DAY_FIRST, MONTH_FIRST, YEAR_FIRST = range(3)
EVEN = 2.0  # the most that an even record's span may be, over what its usual gap would make it
CONVINCING = 8  # times


def days_in_one_order(
    days: AnyArray,
    codes: Indices,
    within_day: Indices,
    about: Callable[[int], str],
    options: Options,
    names_its_month: bool,
    notes: list[str],
) -> Indices:
    """`days` has each distinct cell's day under the three orders, or NaN. `codes` gives each row's cell."""
    fits = ~np.isnan(days)
    if options.is_batch:
        own = days[:, : 2 if names_its_month else 3]
        if (doubtful := np.fmin.reduce(own, axis=1) != np.fmax.reduce(own, axis=1)).any():
            kind = int(doubtful.argmax())
            orders = np.flatnonzero(fits[kind]).tolist()
            raise DataError(f"{about(kind)} may have {_either(orders)} first. Write it as 2024-03-01.")
        return np.asarray(np.fmax.reduce(own, axis=1), np.int64)[codes]
    order = YEAR_FIRST if options.yearfirst else None if options.dayfirst is None else int(not options.dayfirst)
    possible = [k for k in range(3) if fits[:, k].all() and all((days[:, k] != days[:, j]).any() for j in range(k))]
    if order is None and len(possible) > 1:
        likely, is_sure = _likely({k: days[:, k].astype(np.int64)[codes] * DAY + within_day for k in possible})
        example, order = about(int((days[:, possible[0]] != days[:, possible[1]]).argmax())), likely[0]
        advice = "Give --dayfirst, --monthfirst or --yearfirst."
        if DAY_FIRST in likely and MONTH_FIRST in likely:
            raise DataError(f"{example} may have {_either(likely)} first. {advice}")
        if is_sure:
            notes.append(f"dates have their {ORDERS[order]} first, since only then do the times run evenly")
        elif not (names_its_month and order == DAY_FIRST):
            guess = f"was read with its {ORDERS[order]} first"
            notes.append(Doubt(f"{example} may have {_either(possible)} first, and {guess}. {advice}"))
    elif order is None:
        order = int(fits.sum(axis=0).argmax())
    if not fits[:, order].all():
        raise DataError(f"{about(int(fits[:, order].argmin()))} is no date with its {ORDERS[order]} first")
    return days[:, order].astype(np.int64)[codes]


def _either(orders: list[int]) -> str:
    return " or ".join(f"its {ORDERS[k]}" for k in orders)


def _likely(times: dict[int, Indices]) -> tuple[list[int], bool]:
    """The orders under which the times run forward evenly, and whether that settles it."""
    stretch, turns, count = {}, {}, 0
    for order, own in times.items():
        changes, gaps = np.diff(own), np.diff(np.sort(own))
        gaps = gaps[gaps > 0]
        stretch[order] = gaps.mean() / np.quantile(gaps, 0.4, method="lower") if len(gaps) else 1.0
        turns[order], count = min(np.count_nonzero(changes < 0), np.count_nonzero(changes > 0)), len(gaps) + 1
    forward = [k for k in times if turns[k] <= 2 * min(turns.values())]
    # Lines may be sorted as text, but a few are even by chance.
    among = list(times) if count > 2 * CONVINCING else forward
    least = min(stretch[k] for k in among)
    even = [k for k in among if stretch[k] < 3 * least] if least <= EVEN else []
    likely = [k for k in even if k in forward] or even or forward
    return likely, len(likely) == 1 and (count >= CONVINCING or (likely[0] == min(times) != YEAR_FIRST and count > 3))
