"""Lining up the traces of a gather, which the wave reaches at different times."""

from typing import Any

import numpy as np

from lainiotis.arrays import AnyArray, Array, Indices
from lainiotis.data.checks import checked_z, refuse_infinite
from lainiotis.errors import DataError

ROUNDS = 8


def align(z: Any) -> tuple[Array, Indices]:
    """The traces moved to the time of the median one, with NaN where they end, and each one's delay in samples.

    Delays come from cross-correlation with the stack of the other traces. That is tried from no delays and from
    the summed delays between neighbours, and the more coherent outcome wins.
    """
    z = checked_z(z, None).astype(float)
    refuse_infinite(z)
    if len(z) < 2 or not z.size:
        raise DataError("a gather needs at least one trace of two samples")
    count, traces = len(z), np.nan_to_num(z - np.nansum(z, axis=0) / np.maximum(1, (z == z).sum(axis=0))).T
    norms = np.linalg.norm(traces, axis=1)
    alive = norms > 0
    spectra = np.fft.rfft(traces[alive] / norms[alive, None], 2 * count)
    delays = np.zeros(len(traces), np.int64)
    if len(spectra) > 1:
        chained = np.cumsum([0, *_lags(spectra[1:], spectra[:-1], max(1, count // 20))])
        found, _ = max((_refined(spectra, start) for start in (0 * chained, chained)), key=lambda each: each[1])
        delays[alive] = np.clip(found - np.sort(found)[(len(found) - 1) // 2], 1 - count, count - 1)
    source = np.arange(count)[:, None] + delays
    return np.where((source >= 0) & (source < count), np.take_along_axis(z, source % count, axis=0), np.nan), delays


def _lags(spectra: AnyArray, references: AnyArray, reach: int) -> Indices:
    """By how much each trace comes after its reference, whichever way round it is wired."""
    lags = np.array(sorted(range(-reach, reach + 1), key=abs))
    correlation = np.fft.irfft(spectra * references.conj())[..., lags]
    # Half a period's shift also flips the sign, so a trace counts as reversed only where that fits far better.
    is_reversed = -correlation.min(axis=-1, keepdims=True) > 1.3 * correlation.max(axis=-1, keepdims=True)
    best: Indices = lags[np.where(is_reversed, -correlation, correlation).argmax(axis=-1)]
    return best


def _refined(spectra: AnyArray, delays: Indices) -> tuple[Indices, float]:
    """The delays, and the power of the stack that they give."""
    count = spectra.shape[1] - 1
    turn, delays = 1j * np.pi * np.arange(count + 1) / count, delays.copy()
    moved = spectra * np.exp(np.outer(delays, turn))
    stack = moved.sum(axis=0)
    for _ in range(ROUNDS):
        before = delays.copy()
        for k in range(len(moved)):
            stack -= moved[k]
            delays[k] += _lags(moved[k], stack, max(1, count // 20))
            moved[k] = spectra[k] * np.exp(delays[k] * turn)
            moved[k] *= np.sign(np.vdot(stack, moved[k]).real) or 1
            stack += moved[k]
        if (delays == before).all():
            break
    return delays, float(np.vdot(stack, stack).real)
