"""One log. Each actor writes lines of JSON to its own standard error, and the process that started Ray relays them."""

import json
import logging
import re
from datetime import UTC, datetime


class Lines(logging.Formatter):
    def __init__(self, process: str, as_json: bool) -> None:
        super().__init__()
        self._process, self._as_json = process, as_json

    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage().rstrip()
        message += f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        level, process = record.levelname.lower(), getattr(record, "origin", self._process)
        if self._as_json:
            return json.dumps({"time": time, "level": level, "process": process, "message": message})
        # Users' text can neither steer the terminal nor pass for a line of its own.
        return f"{time} {level} {process}: " + re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", message).replace(
            "\n", "\n    "
        )


def write_as(process: str, as_json: bool = True, handler: logging.Handler | None = None) -> None:
    handler = handler or logging.StreamHandler()
    handler.setFormatter(Lines(process, as_json))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("lainiotis").setLevel(logging.INFO)
    logging.captureWarnings(True)


def relay(line: str) -> None:
    """Whatever an actor wrote that is no record of ours, such as a crash, is passed on as it is."""
    try:
        record = json.loads(line)
        level, origin, message = (
            logging.getLevelNamesMapping()[record["level"].upper()],
            record["process"],
            record["message"],
        )
    except (ValueError, LookupError, TypeError, AttributeError):
        level, origin, message = logging.WARNING, "actor", line
    if message.strip() and not re.match(r":(job_id|actor_name|task_name|info_message):", message):
        logging.getLogger("lainiotis").log(level, "%s", message, extra={"origin": origin})
