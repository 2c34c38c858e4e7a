"""Tables whose truth is known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

NOISE = np.array([0.6, 2.0, 0.4])


def wandering(rng, count, pole=0.97):
    return lfilter([1], [1, -pole], rng.normal(size=count))


def weather(rng, count=1200):
    """Hourly truth and readings. Humidity mirrors temperature, and pressure goes its own way."""
    warmth = 5 * np.sin(2 * np.pi * np.arange(count) / 24) + 0.4 * wandering(rng, count)
    columns = {
        "temperature": 4 + warmth,
        "humidity": 65 - 2.5 * warmth + 0.3 * wandering(rng, count),
        "pressure": 1013 + 0.2 * wandering(rng, count, 0.99),
    }
    truth = pd.DataFrame(columns, pd.date_range("2024-03-01", periods=count, freq="h", name="time"))
    return truth, truth + NOISE * rng.normal(size=truth.shape)


def gaps(rng, shape, length=1, share=0.1):
    return np.repeat(rng.random((-(-shape[0] // length), shape[1])) < share, length, axis=0)[: shape[0]]


def lines(z, times=None):
    times = np.arange(len(z)) if times is None else times
    return np.column_stack([np.interp(times, times[own == own], own[own == own]) for own in np.asarray(z).T])


def rms(errors):
    return np.sqrt(np.mean(np.square(np.asarray(errors)), axis=0))
