"""`fit`: a model by maximum likelihood."""

from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from lainiotis.arrays import AnyArray, Mask
from lainiotis.data.checks import refuse_infinite
from lainiotis.data.door import DatedRows, own_record, record_for
from lainiotis.errors import DataError, ModelError, warn
from lainiotis.learning.common_signal import CommonSignal
from lainiotis.learning.noise import fit_noise
from lainiotis.learning.parameters import Parameters
from lainiotis.learning.search import Progress, Search
from lainiotis.learning.sharing import share_one_signal
from lainiotis.runs import batch
from lainiotis.schema.formula_fields import has_formulas
from lainiotis.schema.model import Model, state_space

HIGHEST_ORDER = 24
GATED_ROUNDS = 5
SPIKE = 10  # times the usual change from one reading to the next


class Fit(NamedTuple):
    model: Model
    loglik: float
    iterations: int
    converged: bool


@overload
def fit(
    z: Any, model: Model | None = ..., steps: Any = ..., *, details: Literal[False] = ..., **more: Any
) -> Model: ...
@overload
def fit(z: Any, model: Model | None = ..., steps: Any = ..., *, details: Literal[True], **more: Any) -> Fit: ...
def fit(  # type: ignore[misc]
    z: Any,
    model: Model | None = None,
    steps: Any = None,
    *,
    variance: Any = None,
    u: Any = None,
    order: int = 1,
    fixed: str | Collection[str] = (),
    free: str | Sequence[str] = (),
    gate: float | None = None,
    progress: Progress | None = None,
    details: bool = False,
) -> Model | Fit:
    """Fit Q and R of `model`. With no model, fit one signal that each sensor reads with its own gain, offset and noise.

    z, steps, u: as for `filter`. With no model, the fitted one takes z's names and clock.
    variance: the readings' own, which take the place of R, so that it is not fitted.
    order: of the signal's autoregression, when there is no model.
    fixed: what to hold in the model: "Q", "R", or clusters' names for their R alone.
    free: numbers of the model's `where` to fit too.
    gate: leave out the readings that this gate drops, and give the model that gate. By default the model's own.
    progress: called with the iteration and the log-likelihood.
    details: also give `loglik`, `iterations` and `converged`. Without it, a fit that does not converge warns.
    """
    held, freed = ([each] if isinstance(each, str) else list(each) for each in (fixed, free))
    _check(model, order, held)
    if model is None and (variance is not None or u is not None or freed):
        raise ModelError("variance, u and free need a model")
    record, about = (
        own_record(z, steps) if model is None else (record_for(state_space(model), z, steps, variance, u), {})
    )
    rows = record.rows
    refuse_infinite(rows.z)
    if (count := int((~np.isnan(rows.z)).any(axis=1).sum())) < 3:
        raise DataError(f"there are {count} rows with readings, but a fit needs at least 3")
    if model is None and not share_one_signal(rows.z):
        warn("the columns do not share one signal, as this fit assumes. lainiotis.learn(z) gives each its own state.")
    search = Search(progress)
    gate = gate if gate is not None or model is None else model.gate
    dropped = np.zeros(rows.z.shape, bool) if gate is None else _spikes(rows.z)
    for _ in range(GATED_ROUNDS):
        kept = rows._replace(z=np.where(dropped, np.nan, rows.z)) if dropped.any() else rows
        search.converged = True
        if model is None:
            fitted = Model(**CommonSignal(kept, order).fit(search), **about, gate=gate)
        elif freed or has_formulas(model.to_dict()):
            fitted = Model(**Parameters(model, kept, held, freed).fit(search) | {"gate": gate})
        else:
            fitted = model.replace(**fit_noise(model, kept, held, search), gate=gate)
        if gate is None and not details:
            break
        run = batch.run_filter(state_space(fitted), DatedRows(rows))
        if not (run.dropped & ~dropped).any() and run.dropped.sum() >= 0.98 * dropped.sum():
            break
        dropped = run.dropped
    if details:
        return Fit(fitted, run.loglik, search.iterations, search.converged)
    if not search.converged:
        warn(f"the fit did not converge in {search.iterations} iterations")
    return fitted


def _spikes(z: AnyArray) -> Mask:
    """Readings far from their neighbours' median. In the first fit they would widen the gate until it took them."""
    from scipy.ndimage import median_filter

    spiked = np.zeros(z.shape, bool)
    for column, flags in zip(z.T, spiked.T, strict=True):
        values = column[column == column].astype(float)
        if len(values) > 10 and (usual := np.median(np.abs(np.diff(values)))) > 0:
            flags[column == column] = np.abs(values - median_filter(values, 7, mode="mirror")) > SPIKE * usual
    return spiked


def _check(model: Model | None, order: int, held: list[str]) -> None:
    if not isinstance(order, int | np.integer) or not 1 <= order <= HIGHEST_ORDER:
        raise ModelError(f"order is {order!r:.40}, but it must be a whole number from 1 to {HIGHEST_ORDER}")
    if model is None:
        if held:
            raise ModelError("fixed needs a model whose parts it can hold")
        return
    state_space(model)
    if order != 1:
        warn("order is for a fit with no model, and has no effect here")
    known = ["Q", "R", *(cluster.name for cluster in model.clusters)]
    if unknown := [name for name in held if name not in (*known, "Qc")]:
        raise ModelError(f"cannot hold {unknown[0]!r} fixed. The choices are {', '.join(known[:20])}.")
