"""Messages and progress go to standard error, so that standard output holds results only."""

import contextlib
import re
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

LOG_SECONDS = 10


def say(message: str) -> None:
    """Control characters from a user's file are not passed on to the terminal."""
    print(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", message), file=sys.stderr, flush=True)


def print_json(content: Any) -> None:
    import orjson

    print(orjson.dumps(content, default=lambda array: array.tolist()).decode())


@contextlib.contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Yields `advance(count, label=None)`. Nothing is drawn unless there is a terminal."""
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.TaskProgressColumn()
    hidden = not sys.stderr.isatty()
    with bars.Progress(
        *columns,
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        disable=hidden,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda count, label=None: bar.update(task, advance=count, description=label)


@contextlib.contextmanager
def share_done(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share of the work that is done. A log gets a line now and then."""
    done, said = 0.0, time.monotonic()

    def report(share: float) -> None:
        nonlocal done, said
        advance(1000 * (share - done))
        done = share
        if not sys.stderr.isatty() and time.monotonic() > said + LOG_SECONDS:
            say(f"{label}: {share:.0%}")
            said = time.monotonic()

    with progress(label, 1000) as advance:
        yield report
