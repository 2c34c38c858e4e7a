"""What a topic and a message say."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from lainiotis.errors import DataError
from lainiotis.statespace import Group
from lainiotis.statespace.clock import parse_time
from shared.settings import StartError

MOST_BYTES, DEEPEST = 2**22, 16
MILLISECONDS_FROM = 1e11  # as seconds, the year 5138


class Topics:
    def __init__(self, pattern: str, published: str | None) -> None:
        self.levels, self.published = pattern.split("/"), published
        is_odd = any(re.search("[{}+#]", level) and level not in ("{cluster}", "+", "#") for level in self.levels)
        if not pattern or is_odd or "#" in self.levels[:-1] or self.levels.count("{cluster}") > 1:
            raise StartError(
                f"--topic is {pattern!r}, but {{cluster}}, + and # must be whole levels, as in site/{{cluster}}"
            )
        if published is not None and (not published or re.search("[+#]", published)):
            raise StartError("--publish must be one topic, with no + or #")
        self.subscription = pattern.replace("{cluster}", "+")
        self.levels = self.levels[2:] if self.levels[0] == "$share" else self.levels

    def cluster_in(self, topic: str) -> str | None:
        """None if the pattern names none."""
        return next(
            (own for level, own in zip(self.levels, topic.split("/"), strict=False) if level == "{cluster}"), None
        )


class Message(NamedTuple):
    time: np.datetime64 | None
    fields: dict[str, Any] | float  # by dotted names, or a bare number

    @staticmethod
    def of(payload: bytes) -> "Message":
        if len(payload) > MOST_BYTES:
            raise DataError(f"it is over {MOST_BYTES // 2**20} MiB")
        try:
            content = orjson.loads(payload)
        except orjson.JSONDecodeError:
            content = payload.decode(errors="replace")
        if not isinstance(content, dict):
            return Message(None, _number(content, "it"))
        fields = dict(_flat(content))
        time = fields.pop("time", fields.pop("Time", None))
        return Message(None if time is None else _time(time), fields)

    def readings(self, group: Group) -> list[float]:
        if not isinstance(self.fields, dict):
            if group.sensors.count != 1:
                raise DataError(f"it is one number, but {group.size}")
            return [self.fields]
        if not (names := group.names or (("value",) if group.sensors.count == 1 else ())):
            raise DataError("the model gives no names to this cluster's sensors")
        if not self.fields.keys() & set(names):
            raise DataError(f"it has none of the sensors {', '.join(names[:10])}")
        return self.values(names)

    def values(self, names: Sequence[str]) -> list[float]:
        fields = self.fields if isinstance(self.fields, dict) else {}
        return [math.nan if fields.get(name) is None else _number(fields[name], name) for name in names]


def _flat(content: dict[str, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    for key, value in content.items():
        if isinstance(value, dict) and depth < DEEPEST:
            yield from _flat(value, f"{prefix}{key}.", depth + 1)
        else:
            yield f"{prefix}{key}", value


def _number(value: Any, name: str) -> float:
    """Many devices send their numbers as text."""
    try:
        if not isinstance(value, bool) and not math.isinf(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise DataError(f"{name} is {value!r:.60}, which is not a finite number")


def _time(value: Any) -> np.datetime64:
    try:
        if isinstance(value, str) and not re.fullmatch(r"\d{9,}(\.\d*)?", value):
            return parse_time(value)
        number = _number(value, "time")
        return np.datetime64(round(number * (1e3 if number > MILLISECONDS_FROM else 1e6)), "us")
    except (ValueError, OverflowError):
        raise DataError(
            f"time is {value!r:.60}, but it must be ISO 8601, or seconds or milliseconds since 1970"
        ) from None
