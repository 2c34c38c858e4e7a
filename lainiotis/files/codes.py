"""Numbers and words that stand for no reading."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lainiotis.arrays import Array
from lainiotis.errors import DataError
from lainiotis.files.grid import Grid
from lainiotis.files.known_layouts import Layout, matching
from lainiotis.files.options import Doubt, Options, listed

WELL_KNOWN = {
    *(-99, -99.9, -99.99, -200, -999, -999.9, -999.25, -999.99, -9999, -99999, -32768),
    *(999.9, 9999, 99999, 32767, 65535),
}
NINES_OR_ALL_BITS = re.compile(r"[67]?9{2,}|9|8{3,}|127|255|1023|4095|32767|32768|65535|214748364[78]|4294967295")


class Missing:
    """The user's codes and the layout's, for each column of a grid."""

    def __init__(self, options: Options, grid: Grid | None = None) -> None:
        self._common, named = _given(options)
        self._own: dict[int, list[Any]] = {}
        self._of_sensors: dict[str, list[Any]] = {}  # where a sensor has rows and not a column
        for name, codes in named.items():
            j = (
                grid.position(name)
                if grid and (grid.names is None or not name.isdigit() or name in grid.names)
                else None
            )
            (self._of_sensors.setdefault(name, []) if j is None else self._own.setdefault(j, [])).extend(codes)
        if grid is None:
            return
        for pattern, stated in grid.layout.missing.items():
            for j in matching(pattern, grid.names, range(len(grid.columns))):
                self._own.setdefault(j, []).extend(stated)

    def words(self, j: int) -> list[str]:
        return _words([*self._common, *self._own.get(j, ())])

    def numbers(self, j: int) -> list[float]:
        return _numbers([*self._common, *self._own.get(j, ())])

    def by_sensor(self, sensors: Sequence[str]) -> dict[int, list[float]]:
        """The codes that were given for a name that is no column's."""
        for name, codes in self._of_sensors.items():
            if name not in sensors:
                raise DataError(
                    f"there is no column {name!r:.60} for --missing. The sensors are {', '.join(sensors[:30])}."
                )
            if len(_numbers(codes)) < len(codes):
                raise DataError(
                    f"a word for --missing cannot be for the sensor {name!r:.60} alone. Give the word by itself."
                )
        return {sensors.index(name): _numbers(codes) for name, codes in self._of_sensors.items()}


def words_of(options: Options, layout: Layout) -> list[str]:
    """Whatever column they are for."""
    common, named = _given(options)
    return _words([*common, *(code for codes in (*named.values(), *layout.missing.values()) for code in codes)])


def blank(values: Array, codes: Sequence[float]) -> None:
    if codes:
        with np.errstate(over="ignore"):
            values[np.isin(values, [*codes, *np.array(codes, np.float32).tolist()])] = np.nan


def _given(options: Options) -> tuple[list[Any], dict[str, list[Any]]]:
    """The codes for all columns, and those for one, which a command gives as NAME=CODE."""
    if isinstance(options.missing, Mapping):
        return [], {str(name): listed(codes) for name, codes in options.missing.items()}
    common, named = [], dict[str, list[Any]]()
    for code in listed(options.missing):
        if isinstance(code, str) and (parts := re.fullmatch(r"(.*[^=])=([^=]+)", code)):
            named.setdefault(parts[1].strip(), []).append(parts[2])
        else:
            common.append(code)
    return common, named


def _words(codes: Sequence[Any]) -> list[str]:
    return [code.strip().lower() for code in codes if isinstance(code, str)]


def _numbers(codes: Sequence[Any]) -> list[float]:
    numbers = []
    for code in codes:
        try:
            numbers.append(float(code))
        except ValueError:
            continue
        except TypeError:
            raise DataError(f"missing is {code!r:.40}, but it must be numbers or words") from None
    return numbers


def suspected(z: Array, sensors: Sequence[str]) -> list[Doubt]:
    found: dict[float, list[str]] = {}
    for side, extremes in zip((-1, 1), _extremes(z), strict=True):
        for j, value in enumerate(extremes.tolist()):
            if sensors[j] not in found.get(value, ()) and _is_code(z[:, j], value, side):
                found.setdefault(value, []).append(sensors[j])
    doubts = []
    for code, names in found.items():
        where = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
        cure = f"--missing={code:.10g}, or --missing '{names[0]}={code:.10g}' for one column"
        doubts.append(Doubt(f"{code:.10g} looks like a code for missing data (in {where}). If it is, give {cure}."))
    return doubts


def _extremes(z: Array) -> list[Array]:
    """NumPy is slow along short rows, so several are taken as one."""
    fold = max(1, 512 // z.shape[1])
    end = len(z) - len(z) % fold
    folded = z[:end].reshape(-1, fold * z.shape[1])
    return [
        pick.reduce(np.vstack([pick.reduce(folded, axis=0, initial=np.nan).reshape(fold, -1), z[end:]]), axis=0)
        for pick in (np.fmin, np.fmax)
    ]


def _is_code(readings: Array, extreme: float, side: int) -> bool:
    """A well-known code is suspect outside the other readings. Any round number is if it repeats far outside them."""
    digits = f"{abs(extreme):.9e}".partition("e")[0].replace(".", "").rstrip("0")
    is_known = extreme in WELL_KNOWN and np.sign(extreme) == side
    is_marked = abs(extreme) >= 9 and bool(NINES_OR_ALL_BITS.fullmatch(digits) or abs(extreme) > 1e29)
    if not (is_known or is_marked or (len(digits) <= 2 and extreme % 1 == 0)):
        return False
    count, rest = np.count_nonzero(readings == extreme), readings[side * readings < side * extreme]
    if not len(rest):
        return bool(is_known or (is_marked and digits.startswith("99") and count > 2))
    low, high = rest.min(), rest.max()
    gap = min(abs(extreme - low), abs(extreme - high))
    if is_known:
        return bool(gap > 0.3 * min(rest.std() * 3, abs(extreme)))
    if is_marked:
        return bool(count > 1 and high > low and gap > min(high - low, 8 * rest.std()))
    return bool(
        1 < count < len(rest) / 2 and gap > (3 if extreme else 20) * (high - low) and len(np.unique(rest[:1000])) > 3
    )
