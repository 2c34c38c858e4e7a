"""The default Riccati solver beside SciPy's."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import solve_discrete_are

import lainiotis
from benchmarks.measuring import Figure, agree, best_of, random_fields, timed


def run(_: Namespace) -> Iterator[Figure]:
    for n, m, least in ((4, 1000, 1000), (4, 2, 5), (50, 10, 6), (200, 20, 10)):
        fields = random_fields(n, m)
        peer = partial(solve_discrete_are, fields["F"].T, fields["H"].T, fields["Q"], np.diag(fields["R"]))
        agree(lainiotis.solve_riccati(lainiotis.Model(**fields)).P_predicted, peer())
        models = [lainiotis.Model(**fields) for _ in range(20)]  # a new one each time, so that nothing is remembered
        ours = min(timed(partial(lainiotis.solve_riccati, model)) for model in models)
        yield Figure(
            f"n = {n}, m = {m}, against SciPy", best_of(peer, tries=20 if n * m < 1000 else 2)[0] / ours, least=least
        )
