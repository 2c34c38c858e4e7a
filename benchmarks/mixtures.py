"""Banks of filters beside single ones, and IMM beside filterpy's."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter

import lainiotis
from benchmarks.measuring import Figure, agree, best_of, random_fields, random_rows
from lainiotis.arrays import Array


def run(_: Namespace) -> Iterator[Figure]:
    for m, count, most in ((2, 100_000, 16), (1000, 20_000, 3)):
        fields, z = random_fields(4, m), random_rows(count, m, 0.05)
        models = [lainiotis.Model(**fields | {"Q": fields["Q"] * 2.0**k}) for k in range(-4, 4)]
        bank, single = best_of(*(partial(lainiotis.filter, each, z) for each in (lainiotis.Mixture(models), models[4])))
        yield Figure(f"a bank of 8 on {m} sensors with gaps, in single filters", bank / single, most=most)
    fields, z = random_fields(4, 2), random_rows(50_000, 2)
    models = [lainiotis.Model(**fields | {"Q": fields["Q"] * scale}) for scale in (0.1, 1, 10)]
    bank = lainiotis.Mixture(models, switching=0.02 + 0.94 * np.eye(3))
    theirs = partial(_filterpys, bank, z[:500])
    agree(lainiotis.filter(bank, z[:500], steps=np.arange(1, 501)).x[-1], theirs())
    for method in ("auto", "extended"):
        ours, other = best_of(partial(lainiotis.filter, bank, z, method), theirs, tries=3)
        yield Figure(f"IMM of 3 models by {method}, against filterpy", other / 500 / (ours / len(z)), least=50)
    ours, other = best_of(partial(_live, bank, z[:500]), theirs, tries=3)
    yield Figure("the same one row at a time", other / ours)


def _live(bank: lainiotis.Mixture, z: Array) -> None:
    live = lainiotis.Filter(bank)
    for row in z:
        live.update(row)


def _filterpys(bank: lainiotis.Mixture, z: Array) -> Array:
    filters = [KalmanFilter(model.n, model.m) for model in bank.models]
    for peer, model in zip(filters, bank.models, strict=True):
        peer.x, peer.P, peer.F, peer.Q = model.x0.copy(), model.P0.copy(), model.F, model.Q
        peer.H, peer.R = model.H, np.diag(model.R)
    mixed = IMMEstimator(filters, bank.prior.copy(), bank.switching)
    for row in z:
        mixed.predict()
        mixed.update(row)
    return mixed.x
