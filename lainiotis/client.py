"""The service from Python."""

import io
import json
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self
from urllib.parse import quote

import httpx
import numpy as np
import orjson

from lainiotis.arrays import Array, Indices, real_array
from lainiotis.data.batches import Receipt, rows_in_a_batch
from lainiotis.data.checks import refuse_infinite
from lainiotis.data.containers import labelled
from lainiotis.data.door import batch_for
from lainiotis.data.frames import estimates_frame, step_index
from lainiotis.data.names import Match
from lainiotis.data.revised_batches import batches_for
from lainiotis.errors import DataError, ServiceError, warn
from lainiotis.link import Link, json_of
from lainiotis.runs.results import Estimate, estimate_of
from lainiotis.schema.mixture import AnyModel, model_of, portable, space_of
from lainiotis.schema.revisions import Revision
from lainiotis.statespace import Group, Rows, StateSpace
from lainiotis.statespace.clock import Clock

if TYPE_CHECKING:
    import pandas as pd

BATCH_BYTES = 4 * 2**20


class History(NamedTuple):
    steps: Indices
    x: Array
    std: Array
    model: AnyModel

    @property
    def probabilities(self) -> Array | None:
        """(T, models), for a mixture."""
        return getattr(self, "weights", None)

    def to_frame(self) -> "pd.DataFrame":
        """Each state and its standard deviation, indexed by time if the model has a clock, and otherwise by step."""
        space = space_of(self.model)
        return estimates_frame(
            space.state_names, step_index(self.steps, space.clock), self.x, self.std, self.probabilities
        )


class _WeighedHistory(History):
    weights: Array


class _Known(NamedTuple):
    revisions: list[Revision]
    tag: str | None  # by which the service tells that a batch was laid out for other ones


@dataclass
class _Sending:
    path: str
    is_one_cluster: bool
    replace: bool
    progress: Callable[[int], None] | None
    totals: Counter[str] = field(default_factory=Counter)
    steps: list[Indices] = field(default_factory=list)  # of each batch that is stored


class Client:
    """Every call is safe to repeat, so it is tried again on 429, 503 or a lost connection for `patience` seconds.

    Given the addresses of several servers of one store, it goes on to the next when one fails. The token is
    LAINIOTIS_TOKEN unless it is given. A refusal raises `ServiceError` with the service's message.
    """

    def __init__(
        self, url: str | Sequence[str] = "http://127.0.0.1:8000", token: str | None = None, *, patience: float = 60.0
    ) -> None:
        self._link = Link(
            [url] if isinstance(url, str) else list(url), token or os.environ.get("LAINIOTIS_TOKEN"), patience
        )
        self._call, self._revisions = self._link.call, dict[str, _Known]()

    def create(self, system: str, model: AnyModel, method: str = "auto") -> None:
        """Nothing changes if the same model is there already."""
        self._call("PUT", _path(system), {"method": method}, _json(portable(model)))
        self._revisions.pop(system, None)

    def delete(self, system: str) -> None:
        self._revisions.pop(system, None)
        self._call("DELETE", _path(system))

    def systems(self) -> list[str]:
        pages = [self._call("GET", "/v1/systems", {"limit": 5000})]
        while "next" in pages[-1]:
            pages.append(self._call("GET", "/v1/systems", {"limit": 5000, "after": pages[-1]["next"]}))
        return [each["name"] for page in pages for each in page["systems"]]

    def model(self, system: str) -> AnyModel:
        """As it was created."""
        return self.revisions(system)[0].model

    def revise(self, system: str, model: AnyModel, start: int | None = None) -> int:
        """A new model from `start` on, by default the earliest step that would do. Gives that step."""
        self._revisions.pop(system, None)
        body = _json({"start": start, "model": portable(model)})
        return int(self._call("POST", _path(system, "revisions"), body=body)["start"])

    def revisions(self, system: str) -> list[Revision]:
        """Each `start` and `model`, beginning with the model of step 0."""
        return list(self._fetch(system).revisions)

    def _fetch(self, system: str) -> _Known:
        reply = self._link.request("GET", _path(system, "revisions"))
        revisions = [Revision(each["start"], model_of(each["model"])) for each in json_of(reply)["revisions"]]
        self._revisions[system] = known = _Known(revisions, reply.headers.get("ETag"))
        return known

    def send(
        self,
        system: str,
        z: Any,
        cluster: str | None = None,
        *,
        start: int | None = None,
        steps: Any = None,
        variance: Any = None,
        u: Any = None,
        H: Any = None,
        replace: bool = False,
        progress: Callable[[int], None] | None = None,
    ) -> Receipt:
        """Send one cluster's rows, or every cluster's side by side, cut into batches that are each taken whole.

        Give `start` or `steps`, unless z is a frame or a `Table`, which goes by its own names and its steps or times.
        With z = None, the inputs `u` are sent alone. `progress` is called with the rows in each stored batch.
        """

        def parse(space: StateSpace, group: Group, by_name: bool) -> Rows:
            given = labelled(z, group.names or ())._replace(match=Match.SOME) if by_name else z
            if by_name and given.names is None:
                raise DataError("z has no names")
            return batch_for(space, group, given, start, steps, variance, H, u)

        def split(revisions: list[Revision]) -> list[tuple[StateSpace, Rows]]:
            spaces = [space_of(each.model) for each in revisions]
            if z is None and u is not None and cluster is variance is H is None and spaces[0].inputs:
                return [(spaces[0], batch_for(spaces[0], spaces[0].all_inputs, u, start, steps))]
            starts = [each.start for each in revisions]
            return [(spaces[k], rows) for k, rows in batches_for(starts, spaces, cluster, parse, whole=True)]

        z = list(z) if isinstance(z, Iterator) else z
        ending = ("inputs",) if z is None else ("measurements",)
        place = ("clusters", cluster) if z is not None and cluster is not None else ()
        sending, known = (
            _Sending(_path(system, *place, *ending), bool(cluster), replace, progress),
            self._revisions.get(system),
        )
        while True:
            is_fresh, known = known is None, known or self._fetch(system)
            try:
                parts = split(known.revisions)
                for _, rows in parts:
                    refuse_infinite(rows.z)
                stored = np.concatenate(sending.steps) if sending.steps else None
                for space, rows in parts:
                    left = rows if stored is None else rows.take(~np.isin(rows.steps, stored))
                    self._send_rows(sending, space, left, known.tag)
                break
            except (DataError, ServiceError) as error:  # someone else may have revised the system
                if not (error.status == 412 if isinstance(error, ServiceError) else not is_fresh):
                    raise
                known = None
        if ahead := sending.totals["ahead"]:
            warn(f"{ahead} rows seem to be from a wrong clock. They are stored, but are not the newest.")
        return Receipt(sending.totals["accepted"], sending.totals["duplicates"])

    def _send_rows(self, sending: _Sending, space: StateSpace, rows: Rows, tag: str | None) -> None:
        numbers = rows.z.shape[1] * (1 if rows.H is None else 1 + space.n) + len(space.inputs)
        most = rows_in_a_batch(space, 1 if sending.is_one_cluster else len(space.clusters))
        size, done, path, totals = max(1, min(BATCH_BYTES // (8 * numbers or 1), most)), 0, sending.path, sending.totals
        while done < len(rows.z):
            part = rows.take(slice(done, done + size))
            query, body = _encoded(part, "u" if path.endswith("/inputs") else "z", space.clock)
            try:
                reply = self._link.request("POST", path, query | {"replace": sending.replace}, body, if_match=tag)
            except ServiceError as error:
                if error.status == 413 and len(part.z) > 1:
                    size = len(part.z) // 2
                    continue
                where = f" (in the batch from row {totals['rows']}; the rows before it are stored)"
                raise ServiceError(f"{error}{where if totals['rows'] else ''}", error.status) from None
            totals.update(json_of(reply), rows=len(part.z))
            sending.steps.append(part.steps)
            done += len(part.z)
            if sending.progress:
                sending.progress(len(part.z))

    def send_dynamics(
        self, system: str, start: int, *, F: Any = None, Q: Any = None, b: Any = None, replace: bool = False
    ) -> Receipt:
        """F, Q or b for the steps from `start`, an entry for each."""
        given = {
            name: real_array(value, name, DataError)
            for name, value in {"F": F, "Q": Q, "b": b}.items()
            if value is not None
        }
        return Receipt(
            **self._call("POST", _path(system, "dynamics"), {"replace": replace}, _json({"start": start} | given))
        )

    def estimate(self, system: str, step: int | None = None) -> Estimate:
        """At the newest step with a reading, or at `step`."""
        return _estimate(self._call("GET", _path(system, "estimate"), {"step": step}))

    def history(self, system: str, start: int = 0, stop: int | None = None, *, smoothed: bool = False) -> History:
        """The estimates at the steps with readings in [start, stop)."""
        model, pages = self.model(system), list[Any]()
        while not pages or (start := pages[-1]["next"]) is not None:
            query = {"start": start, "stop": stop, "smoothed": smoothed, "limit": 50_000}
            pages.append(self._call("GET", _path(system, "estimates"), query))
        steps = np.concatenate([np.array(page["steps"], np.int64) for page in pages])
        x, std = (
            np.concatenate([np.array(page[key], float).reshape(-1, model.n) for page in pages]) for key in ("x", "std")
        )
        kind = _WeighedHistory if "probabilities" in pages[0] else History
        history = kind(steps, x, np.where(np.isnan(std), np.inf, std), model)
        if isinstance(history, _WeighedHistory):
            listed = [row for page in pages for row in page["probabilities"]]
            history.weights = np.array(listed, float).reshape(len(steps), len(space_of(model).members))
        return history

    def follow(self, system: str) -> Iterator[Estimate]:
        """Each new estimate as it comes. A slow reader skips some, and a lost connection is made again."""
        while True:
            reply = self._link.request("GET", _path(system, "events"), stream=True)
            try:
                for line in reply.iter_lines():
                    event = json.loads(line[5:]) if line.startswith("data:") else {}
                    if "step" in event:
                        yield _estimate(event)
                    elif event and event["status"] not in (429, 503):
                        raise ServiceError(event["detail"], event["status"])
            except httpx.TransportError:
                pass
            finally:
                reply.close()
            time.sleep(0.2)

    def close(self) -> None:
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _path(system: str, *more: str) -> str:
    names = (system, *more)
    if any(name in ("", ".", "..") or "/" in name for name in names):
        raise ServiceError("a name cannot be empty, be dots or hold a slash")
    return "/v1/systems/" + "/".join(quote(name, safe="") for name in names)


def _json(content: dict[str, Any]) -> tuple[str, bytes]:
    return "application/json", orjson.dumps(content, default=lambda array: array.tolist())


def _estimate(reply: dict[str, Any]) -> Estimate:
    x, P = np.array(reply["x"], float), np.array(reply["P"], float)
    P[np.isnan(x), np.isnan(x)] = np.inf
    return estimate_of(reply["step"], x, P, np.array(reply["probabilities"]) if "probabilities" in reply else None)


def _encoded(rows: Rows, values: str, clock: Clock | None) -> tuple[dict[str, Any], tuple[str, bytes]]:
    """NumPy's format where the steps follow one another, since it is the fast one."""
    placed: dict[str, Any] = {"steps": rows.steps}
    if clock and rows.off_grid is not None and np.abs(rows.off_grid).max() > 2e-6:  # so that health can show it
        times = clock.times(rows.steps) + np.rint(rows.off_grid * 1e6).astype("timedelta64[us]")
        placed = {"times": np.datetime_as_string(times)}
    elif rows.variance is None and rows.H is None and rows.u is None and (np.diff(rows.steps) == 1).all():
        np.save(content := io.BytesIO(), rows.z if rows.z.itemsize <= 8 else rows.z.astype(float))
        return {"start": int(rows.steps[0])}, ("application/x-npy", content.getvalue())
    fields = placed | {"variance": rows.variance, "H": rows.H, "u": rows.u} | {values: rows.z}
    return {}, _json({name: value for name, value in fields.items() if value is not None})
