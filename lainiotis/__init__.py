"""Exact sensor fusion with the Lainiotis and Kalman filters.

import lainiotis
model = lainiotis.Model(F=[[1]], Q=0.1, H=[[1], [1]], R=[4, 1])
run = lainiotis.filter(model, [[1.2, 0.9], [None, 1.4]])
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lainiotis import models, seismic
    from lainiotis.cleaning.clean import Cleaned, clean
    from lainiotis.client import Client
    from lainiotis.cost.operations import operations
    from lainiotis.data.table import Table
    from lainiotis.errors import DataError, LainiotisError, MethodError, ModelError, NumericalError, ServiceError
    from lainiotis.files.reader import read
    from lainiotis.learning.fit import fit
    from lainiotis.learning.health import health
    from lainiotis.learning.learn import learn
    from lainiotis.riccati.lyapunov import solve_lyapunov
    from lainiotis.riccati.solution import Solution
    from lainiotis.riccati.solve import solve_riccati
    from lainiotis.runs.batch import filter, smooth
    from lainiotis.runs.covariances import covariances
    from lainiotis.runs.live import Filter
    from lainiotis.runs.results import Estimate, Run
    from lainiotis.schema.mixture import Mixture
    from lainiotis.schema.model import Model

__version__ = "0.1.0"
__all__ = [
    "Cleaned",
    "Client",
    "DataError",
    "Estimate",
    "Filter",
    "LainiotisError",
    "MethodError",
    "Mixture",
    "Model",
    "ModelError",
    "NumericalError",
    "Run",
    "ServiceError",
    "Solution",
    "Table",
    "clean",
    "covariances",
    "filter",
    "fit",
    "health",
    "learn",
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
    "cleaning.clean": ["Cleaned", "clean"],
    "client": ["Client"],
    "cost.operations": ["operations"],
    "errors": ["DataError", "LainiotisError", "MethodError", "ModelError", "NumericalError", "ServiceError"],
    "files.reader": ["read"],
    "data.table": ["Table"],
    "runs.batch": ["filter", "smooth"],
    "runs.live": ["Filter"],
    "runs.results": ["Estimate", "Run"],
    "learning.fit": ["fit"],
    "learning.health": ["health"],
    "learning.learn": ["learn"],
    "schema.mixture": ["Mixture"],
    "schema.model": ["Model"],
    "riccati.lyapunov": ["solve_lyapunov"],
    "riccati.solution": ["Solution"],
    "riccati.solve": ["solve_riccati"],
    "runs.covariances": ["covariances"],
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
