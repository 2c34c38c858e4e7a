"""The cycles that a table's columns have in common, such as the day's."""

import numpy as np

from lainiotis.arrays import Array

HARMONICS, MOST_CYCLES, LONGEST = 4, 3, 2**17
SHARP = 15.0  # times the median of the spectrum near the line
FEWEST_TURNS = 3
CALENDAR = {"day": 86_400.0, "week": 604_800.0, "year": 31_556_952.0}


def find_cycles(y: Array, times: Array, seconds: float | None) -> list[list[float]]:
    """Each cycle's frequencies, the lowest first. `y` has no gaps, and a unit of `times` lasts `seconds`."""
    from scipy.ndimage import maximum_filter1d, median_filter

    places = np.round(times[1:] - times[len(times) // 2]).astype(np.int64)
    near, changes = np.abs(places) < LONGEST // 2, np.diff(y, axis=0)
    places, changes = places[near] - places[near].min(), changes[near]
    if (span := int(places.max()) + 1) < 24:
        return []
    power, size = 0.0, 8 * 2 ** int(np.ceil(np.log2(span)))
    for column in changes.T[:: 1 + y.shape[1] // 64]:
        even, reach = np.zeros(span), 5 * column.std()
        even[places] = np.clip(column - column.mean(), -reach, reach) / (reach or 1)
        power = power + np.abs(np.fft.rfft(even, size)) ** 2
    frequencies, stride = np.fft.rfftfreq(size), size // span
    floor = median_filter(np.asarray(power)[::stride], 41, mode="mirror")
    sharpness = power / np.maximum(np.interp(frequencies, frequencies[::stride], floor), 1e-6 * np.mean(power) + 1e-300)
    is_peak = maximum_filter1d(power, 3 * stride) == power  # and not the flank of a trend or of another line
    sharpness[(frequencies < FEWEST_TURNS / span) | ~is_peak] = 0.0

    def around(frequency: float, reach: float = 1.0) -> slice:
        return slice(max(0, int((frequency - reach / span) * size)), int((frequency + reach / span) * size) + 2)

    # Pooled columns are steadier than one, unless they are alike.
    least, cycles = max(SHARP, (np.log(span) + 7) / np.log(2) / y.shape[1] ** 0.25), list[list[float]]()
    while len(cycles) < MOST_CYCLES and sharpness.max() > least:
        strong = sharpness > max(least, sharpness.max() / 4)
        line = float(frequencies[np.argmax(np.where(strong, power, 0))])
        base = next((line / k for k in (3, 2) if sharpness[around(line / k, 0.5)].max() > least / 2), line)
        known = [seconds / length for length in CALENDAR.values()] if seconds else []
        base = min((each for each in known if abs(each - base) < 0.5 / span), default=base)
        base = 1 / round(1 / base) if not known and abs(1 / round(1 / base) - base) < 0.1 / span else base
        cycles.append(
            [
                k * base
                for k in range(1, HARMONICS + 1)
                if k * base < 0.5 - 1 / span and (k == 1 or sharpness[around(k * base)].max() > 4)
            ]
        )
        for k in range(1, int(min(0.5 / base, 24)) + 1):
            sharpness[around(k * base, 8 if k <= HARMONICS else 2)] = 0.0
        sharpness[around(line, 8)] = 0.0
    return [cycle for cycle in cycles if cycle]


def waves(frequencies: Array, times: Array) -> Array:
    """1, and then each frequency's cosine and sine."""
    phases = 2 * np.pi * (np.outer(times, frequencies) % 1)
    return np.column_stack(
        [np.ones(len(times)), np.stack([np.cos(phases), np.sin(phases)], axis=2).reshape(len(times), -1)]
    )
