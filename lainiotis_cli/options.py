"""Options that several commands share."""

import enum
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

File = Annotated[
    Path, Argument(metavar="FILE", help="CSV, TSV, xlsx, JSON lines, GPX, Parquet, NumPy, SEG-Y, SEG-2 or miniSEED.")
]
ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A model in YAML or JSON.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Token = Annotated[str | None, Option(help="The service's token. LAINIOTIS_TOKEN keeps it out of the process list.")]
TokenFile = Annotated[Path | None, Option(help="A file that holds the service's token.")]
Order = Annotated[int | None, Option(min=1, max=24, help="The fitted signal's order. [default: 1, or 4 for a gather]")]
Gate = Annotated[float | None, Option(help="Drop readings this many standard deviations from the consensus.")]
Out = Annotated[Path | None, Option(help="A .csv, .tsv or .parquet file. [default: standard output]")]
Learn = Annotated[
    bool | None,
    Option("--learn/--no-learn", help="Give each column a state of its own. [default: unless they share one signal]"),
]
Align = Annotated[
    bool | None, Option("--align/--no-align", help="Line the traces up first. [default: for a gather with no model]")
]


def _picture(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg"):
        raise BadParameter("its name must end in .png, .svg, .pdf or .jpg")
    return path


Plot = Annotated[Path | None, Option(metavar="PNG", help="Draw the result.", callback=_picture)]


class LogFormats(enum.StrEnum):
    text = enum.auto()
    json = enum.auto()


LogFormat = Annotated[LogFormats, Option(help="Of the log, which goes to standard error.")]
Url = Annotated[list[str] | None, Option(help="The service. Repeat it for several servers. [default: 127.0.0.1:8000]")]


def urls_from(given: list[str] | None) -> list[str]:
    return [url.strip() for each in given or ["http://127.0.0.1:8000"] for url in each.split(",")]


def token_from(token: str | None, token_file: Path | None) -> str | None:
    return token or (token_file.read_text().strip() if token_file else None)


READING = {
    "time": Annotated[list[str] | None, Option(help="The time's column, or none. Repeat it for several.")],
    "sensor": Annotated[list[str] | None, Option(help="A column that names the sensor, with a row for each reading.")],
    "value": Annotated[list[str] | None, Option(help="A column of readings. Repeat it for several.")],
    "missing": Annotated[list[str] | None, Option(help="A number or word that means no reading, or COLUMN=CODE.")],
    "dayfirst": Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.")],
    "yearfirst": Annotated[bool | None, Option("--yearfirst", help="Read 24-01-02 as 2 January 2024.")],
    "zone": Annotated[str | None, Option(help="The zone of dates that have none, such as Europe/Berlin or +01:00.")],
    "decimal": Annotated[str | None, Option(help="The decimal mark: . or ,")],
    "duplicates": Annotated[str | None, Option(help="Of a sensor's readings at one time, keep: first, last or mean.")],
    "dt": Annotated[float | None, Option(help="The length of a step. Times go to the nearest.")],
    "sheet": Annotated[str | None, Option(help="The workbook's sheet, or the zip's file.")],
    "encoding": Annotated[str | None, Option(help="The text's encoding, such as cp1251.")],
}


def reads_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command every option of `READING`, in place of its `**reading`."""
    own = list(inspect.signature(command).parameters.values())[:-1]
    keyword = inspect.Parameter.KEYWORD_ONLY
    more = [inspect.Parameter(name, keyword, default=None, annotation=kind) for name, kind in READING.items()]
    vars(command)["__signature__"] = inspect.Signature([*own, *more])
    return command
