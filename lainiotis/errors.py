"""What the library raises. Each is a ValueError whose message names the cause."""

import inspect
import warnings


class LainiotisError(ValueError):
    """The base of every error below."""


class ModelError(LainiotisError):
    """A field of the model is wrong."""


class DataError(LainiotisError):
    """The readings, or the file that holds them, are wrong."""


class MethodError(LainiotisError):
    """The method is unknown, or the model or the data break its conditions."""


class NumericalError(LainiotisError):
    """There is no answer: the equation has no solution, or the numbers overflow."""


class ServiceError(LainiotisError):
    """The service refused a request, or could not be reached. `status` is the HTTP status, if there was one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


def warn(message: str) -> None:
    """A UserWarning at the line that called the library, however deep this is."""
    depth, frame = 2, inspect.currentframe()
    while frame and (frame := frame.f_back) and frame.f_globals.get("__name__", "").split(".")[0] == "lainiotis":
        depth += 1
    warnings.warn(message, stacklevel=depth)
