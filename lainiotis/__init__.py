"""Exact sensor fusion with the Lainiotis and Kalman filters.

import lainiotis
model = lainiotis.Model(F=[[1]], Q=0.1, H=[[1], [1]], R=[4, 1])
run = lainiotis.filter(model, [[1.2, 0.9], [None, 1.4]])
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lainiotis import models, seismic
    from lainiotis.client import Client
    from lainiotis.cost.operations import operations
    from lainiotis.errors import DataError, LainiotisError, MethodError, ModelError, NumericalError, ServiceError
    from lainiotis.files.reader import read
    from lainiotis.files.table import Table
    from lainiotis.filtering.batch import filter, smooth
    from lainiotis.filtering.live import Filter
    from lainiotis.filtering.results import Estimate, Run
    from lainiotis.fitting.fit import fit
    from lainiotis.fitting.health import health
    from lainiotis.model.model import Model
    from lainiotis.riccati.lyapunov import solve_lyapunov
    from lainiotis.riccati.solution import Solution
    from lainiotis.riccati.solve import covariances, solve_riccati

__version__ = "0.1.0"
__all__ = [
    "Client",
    "DataError",
    "Estimate",
    "Filter",
    "LainiotisError",
    "MethodError",
    "Model",
    "ModelError",
    "NumericalError",
    "Run",
    "ServiceError",
    "Solution",
    "Table",
    "covariances",
    "filter",
    "fit",
    "health",
    "models",
    "operations",
    "read",
    "seismic",
    "smooth",
    "solve_lyapunov",
    "solve_riccati",
]

# Each name is imported when it is first used, so that `import lainiotis` costs nothing.
_HOMES = {
    "client": ["Client"],
    "cost.operations": ["operations"],
    "errors": ["DataError", "LainiotisError", "MethodError", "ModelError", "NumericalError", "ServiceError"],
    "files.reader": ["read"],
    "files.table": ["Table"],
    "filtering.batch": ["filter", "smooth"],
    "filtering.live": ["Filter"],
    "filtering.results": ["Estimate", "Run"],
    "fitting.fit": ["fit"],
    "fitting.health": ["health"],
    "model.model": ["Model"],
    "riccati.lyapunov": ["solve_lyapunov"],
    "riccati.solution": ["Solution"],
    "riccati.solve": ["covariances", "solve_riccati"],
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'lainiotis' has no attribute {name!r}")
        home = next((module for module, names in _HOMES.items() if name in names), None)
        module = importlib.import_module(f"lainiotis.{home or name}")
        globals()[name] = getattr(module, name) if home else module
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
