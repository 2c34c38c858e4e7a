"""Random models and readings."""

import numpy as np

from tests import oracle

KINDS = {
    "constant": {},
    "singular Q": {"rank": 1},
    "varying": {"entries": 40},
    "periodic": {"entries": 3, "periodic": True},
    "few sensors": {"n": 5, "sizes": (1, 2)},
    "many sensors": {"n": 2, "sizes": (19, 2, 4)},
}


def random_covariance(rng, size, rank=None):
    root = rng.normal(size=(size, rank or size + 2))
    return root @ root.T / root.shape[1]


def random_model(rng, n=3, sizes=(4, 1, 3), rank=None, entries=None, periodic=False):
    """Stable, with offsets. The last of several clusters has correlated noise."""

    def table(make, *arguments):
        return np.array([make(*arguments) for _ in range(entries)] if entries else make(*arguments)).tolist()

    def normal(*shape):
        return rng.normal(size=shape)

    clusters = [
        {"name": f"c{k}", "H": table(normal, m, n), "R": rng.uniform(0.3, 3, m).tolist(), "d": table(normal, m)}
        for k, m in enumerate(sizes)
    ]
    if len(sizes) > 1:
        clusters[-1]["R"] = table(random_covariance, rng, sizes[-1])
    return {
        "F": table(lambda: np.linalg.qr(normal(n, n))[0] * rng.uniform(0.5, 0.97, n)),
        "Q": table(random_covariance, rng, n, rank),
        "b": table(normal, n),
        "x0": (3 * normal(n)).tolist(),
        "P0": random_covariance(rng, n).tolist(),
        "periodic": periodic,
        "clusters": clusters,
    }


def random_readings(rng, model, count, missing=0.0):
    z = 2 * rng.normal(size=(count, len(oracle.sensing(model, 0)[0])))
    return np.where(rng.random(z.shape) < missing, np.nan, z)


def simulated_readings(rng, model, count):
    """Readings that do follow the model, and the true states."""
    n = len(oracle.dynamics(model, 0)[0])
    states, rows = [np.array(model.get("x0", np.zeros(n)), float)], []
    for step in range(count):
        (F, Q, b), (H, R, d) = oracle.dynamics(model, step), oracle.sensing(model, step)
        rows.append(H @ states[-1] + d + _drawn(rng, R))
        states.append(F @ states[-1] + b + _drawn(rng, Q))
    return np.array(rows), np.array(states[:-1])


def _drawn(rng, covariance):
    values, vectors = np.linalg.eigh(covariance)
    return vectors @ (np.sqrt(np.where(values > 1e-14 * values.max(), values, 0)) * rng.normal(size=len(values)))


def cluster_columns(model):
    edges = np.cumsum([0, *(len(oracle.entry(own["H"], 0)) for own in model["clusters"])])
    return {own["name"]: slice(*edges[k : k + 2]) for k, own in enumerate(model["clusters"])}


def hard_cases(rng):
    """Each kind of input that costs ordinary filters their digits, with numbers of its own on every call."""
    moving = {"F": [[1, 0.5], [0, 1]], "Q": [1e-4, 1e-3], "H": [[1, 0]], "R": 0.01}
    angle, unit = rng.uniform(1e-9, 1e-8), 10.0 ** rng.integers(9, 13)
    models = {
        "huge prior": moving | {"P0": 10.0 ** rng.integers(10, 18)},
        "no prior": moving,
        "no prior, many sensors": moving | {"H": [[1, 0]] * 5},
        "tiny units": {"F": [[0.9]], "Q": unit**-2, "H": [[1]] * 4, "R": 3 * unit**-2, "P0": unit**-2},
        "huge units": {"F": [[0.9]], "Q": unit**2, "H": [[1]] * 4, "R": 3 * unit**2, "P0": unit**2},
        "map coordinates": {"F": [[1]], "Q": 1e-4, "H": [[1]] * 7, "R": 1e-4, "x0": [rng.uniform(4e6, 7e6)], "P0": 1},
        "parallel sensors": {"F": np.eye(2).tolist(), "Q": 0, "H": [[1, 1], [1, 1 + angle]], "R": angle**2, "P0": 1},
        "never settles": {"F": [[1]], "Q": 0, "H": [[1]], "R": 2, "P0": 5},
        "worthless sensor": {"F": [[1]], "Q": 0.5, "H": [[1]] * 4, "R": [0.3, 1.7e308, 1, 2], "P0": 3},
        "sharp sensor": moving | {"R": 1e-17, "P0": 1},
        "sharp sensors": moving | {"H": [[1, 0], [1, 1], [2, 1], [0, 1]], "R": [1e-17, 1, 1, 1], "P0": 1},
        "unseen state": {"F": [[1, 0], [0.1, 1.02]], "Q": [0.1, 1e-8], "H": [[1, 0]], "R": 1, "P0": 1},
        "mixed units": moving
        | {"F": [[1, 0.5 / unit], [0, 1]], "Q": [1e-4 / unit**2, 1e-3], "R": unit**-2, "P0": [unit**-2, 1]},
    }
    cases = {}
    for name, model in models.items():
        tame = model | {"R": 1} if name == "worthless sensor" else model
        z = simulated_readings(rng, tame, 14)[0] if "mixed" not in name else rng.normal(size=(14, 1)) / unit
        z[6], z[9, 0] = np.nan, np.nan
        cases[name] = model, z
    return cases


HARD_KINDS = list(hard_cases(np.random.default_rng(0)))
