"""The service from Python."""

import io
import json
import os
import random
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self
from urllib.parse import quote

import httpx
import numpy as np
import orjson

from lainiotis.arrays import Array, Indices, real_array
from lainiotis.data.batches import Receipt, rows_in_a_batch
from lainiotis.data.checks import refuse_infinite
from lainiotis.data.door import batch_for
from lainiotis.data.frames import estimates_frame, step_index
from lainiotis.errors import DataError, ServiceError
from lainiotis.runs.results import Estimate, estimate_of
from lainiotis.schema.mixture import AnyModel, model_of, portable, space_of
from lainiotis.statespace import Rows

if TYPE_CHECKING:
    import pandas as pd

BATCH_BYTES = 4 * 2**20
# A service that has never answered is more likely a wrong address than one that is restarting.
FIRST_CONTACT_SECONDS = 3.0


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


class Client:
    """Every call is safe to repeat, so it is tried again on 429, 503 or a lost connection for `patience` seconds.

    The token is LAINIOTIS_TOKEN unless it is given. A refusal raises `ServiceError` with the service's message.
    """

    def __init__(self, url: str = "http://127.0.0.1:8000", token: str | None = None, *, patience: float = 60.0) -> None:
        token = token or os.environ.get("LAINIOTIS_TOKEN")
        self._url, self._patience, self._has_answered = url if "://" in url else f"http://{url}", patience, False
        self._models: dict[str, AnyModel] = {}
        try:
            is_local = httpx.URL(self._url).host in ("127.0.0.1", "localhost", "::1")  # never through a proxy
            headers = {b"Authorization": f"Bearer {token.strip()}".encode()} if token else {}
            timeout = httpx.Timeout(320, connect=5)
            self._http = httpx.Client(base_url=self._url, headers=headers, timeout=timeout, trust_env=not is_local)
        except httpx.InvalidURL as error:
            raise ServiceError(f"{url!r} is not a URL: {error}") from None

    def create(self, system: str, model: AnyModel, method: str = "auto") -> None:
        """Nothing changes if the same model is there already."""
        self._call("PUT", _path(system), {"method": method}, _json(portable(model)))
        self._models[system] = model

    def delete(self, system: str) -> None:
        self._models.pop(system, None)
        self._call("DELETE", _path(system))

    def systems(self) -> list[str]:
        return [each["name"] for each in self._call("GET", "/v1/systems")["systems"]]

    def model(self, system: str) -> AnyModel:
        self._models[system] = model_of(self._call("GET", _path(system))["model"])
        return self._models[system]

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
        model = self._models.get(system) or self.model(system)
        space = space_of(model)
        if z is None and u is not None and cluster is variance is H is None and space.inputs:
            rows, path = batch_for(space, space.all_inputs, u, start, steps), _path(system, "inputs")
        else:
            rows = batch_for(space, space.group(cluster), z, start, steps, variance, H, u)
            path = _path(system, *(() if cluster is None else ("clusters", cluster)), "measurements")
        refuse_infinite(rows.z)
        numbers = rows.z.shape[1] * (1 if H is None else 1 + model.n) + len(space.inputs)
        size = max(
            1, min(BATCH_BYTES // (8 * numbers or 1), rows_in_a_batch(space, 1 if cluster else len(space.clusters)))
        )
        done = accepted = duplicates = 0
        while done < len(rows.z):
            part = rows.take(slice(done, done + size))
            try:
                query, body = _encoded(part, "u" if z is None else "z")
                receipt = self._call("POST", path, query | {"replace": replace}, body)
            except ServiceError as error:
                if error.status == 413 and len(part.z) > 1:
                    size = len(part.z) // 2
                    continue
                where = f" (in the batch from row {done}; the rows before it are stored)" if done else ""
                raise ServiceError(f"{error}{where}", error.status) from None
            done, accepted, duplicates = (
                done + len(part.z),
                accepted + receipt["accepted"],
                duplicates + receipt["duplicates"],
            )
            if progress:
                progress(len(part.z))
        return Receipt(accepted, duplicates)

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
            reply = self._request("GET", _path(system, "events"), stream=True)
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
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _call(
        self, verb: str, path: str, query: dict[str, Any] | None = None, body: tuple[str, bytes] | None = None
    ) -> Any:
        reply = self._request(verb, path, query, body)
        try:
            return orjson.loads(reply.content) if reply.content else None
        except orjson.JSONDecodeError:
            raise ServiceError(f"{self._url} does not answer as a lainiotis service does", reply.status_code) from None

    def _request(
        self,
        verb: str,
        path: str,
        query: dict[str, Any] | None = None,
        body: tuple[str, bytes] | None = None,
        stream: bool = False,
    ) -> httpx.Response:
        params = {name: value for name, value in (query or {}).items() if value is not None}
        headers, content = ({"Content-Type": body[0]}, body[1]) if body else ({}, None)
        started, pause = time.monotonic(), 0.05
        while True:
            try:
                request = self._http.build_request(verb, path, params=params, headers=headers, content=content)
                reply = self._http.send(request, stream=stream)
                self._has_answered = True
                if reply.is_success:
                    return reply
                failure = ServiceError(_detail(reply), reply.status_code)
            except httpx.TransportError as error:
                failure = ServiceError(f"cannot reach {self._url}: {error}. Is `lainiotis serve` running there?")
            patience = self._patience if self._has_answered else min(self._patience, FIRST_CONTACT_SECONDS)
            if failure.status not in (None, 429, 502, 503, 504) or time.monotonic() - started > patience:
                raise failure
            time.sleep((pause := min(2 * pause, 1.0)) * random.uniform(1, 1.5))


def _path(system: str, *more: str) -> str:
    names = (system, *more)
    if any(name in ("", ".", "..") or "/" in name for name in names):
        raise ServiceError("a name cannot be empty, be dots or hold a slash")
    return "/v1/systems/" + "/".join(quote(name, safe="") for name in names)


def _detail(reply: httpx.Response) -> str:
    try:
        return str(orjson.loads(reply.read())["detail"])
    except (ValueError, KeyError, TypeError):
        return f"{reply.url} answered {reply.status_code} {reply.reason_phrase}"


def _json(content: dict[str, Any]) -> tuple[str, bytes]:
    return "application/json", orjson.dumps(content, default=lambda array: array.tolist())


def _estimate(reply: dict[str, Any]) -> Estimate:
    x, P = np.array(reply["x"], float), np.array(reply["P"], float)
    P[np.isnan(x), np.isnan(x)] = np.inf
    return estimate_of(reply["step"], x, P, np.array(reply["probabilities"]) if "probabilities" in reply else None)


def _encoded(rows: Rows, values: str) -> tuple[dict[str, Any], tuple[str, bytes]]:
    """NumPy's format where the steps follow one another, since it is the fast one."""
    if rows.variance is None and rows.H is None and rows.u is None and (np.diff(rows.steps) == 1).all():
        np.save(content := io.BytesIO(), rows.z if rows.z.itemsize <= 8 else rows.z.astype(float))
        return {"start": int(rows.steps[0])}, ("application/x-npy", content.getvalue())
    fields = {"steps": rows.steps, "variance": rows.variance, "H": rows.H, "u": rows.u} | {values: rows.z}
    return {}, _json({name: value for name, value in fields.items() if value is not None})
