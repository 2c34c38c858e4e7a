"""The JSON bodies that local nodes parse."""

from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from lainiotis.statespace.clock import LAST_STEP

Item = TypeVar("Item")
Many = Annotated[list[Item], Field(fail_fast=True)]  # a million bad values must not make a million messages
Step = Annotated[int, Field(ge=0, le=LAST_STEP)]
ListedRows = Many[Many[float | None] | None]


class Placed(BaseModel):
    """Give one of `start`, `steps` and `times`."""

    model_config = ConfigDict(extra="forbid", strict=True)

    start: Step | None = Field(None, description="The step of the first row. The others follow it.")
    steps: Many[Step] | None = Field(None, description="Each row's step, in any order.")
    times: Many[str | float] | None = Field(None, description="Each row's time: ISO 8601, or seconds since 1970.")


class Batch(Placed):
    """Rows of readings. Give one of `start`, `steps` and `times`."""

    z: ListedRows = Field(description="A row for each step and a value for each sensor, or null.")
    variance: Many[Many[float | None] | float | None] | None = Field(
        None, description="For each reading, or each row. It replaces a diagonal R."
    )
    H: Many[Many[Many[float]]] | None = Field(None, description="A matrix for each row. It replaces the model's.")
    u: ListedRows | None = Field(None, description="The inputs at the same steps.")


class InputsBatch(Placed):
    """Rows of inputs. Give one of `start`, `steps` and `times`."""

    u: ListedRows = Field(description="A row for each step and a value for each input, or null to keep the last.")


class DynamicsBatch(BaseModel):
    """Dynamics for some steps. Entry k takes step start + k to the next."""

    model_config = ConfigDict(extra="forbid", strict=True)

    start: Step
    F: Many[Many[Many[float]]] | None = Field(None, description="A matrix for each step.")
    Q: Many[Any] | None = Field(None, description="A covariance for each step: numbers, diagonals or matrices.")
    b: Many[Many[float]] | None = Field(None, description="A vector for each step: the control input.")
