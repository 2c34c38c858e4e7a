"""`store copy` and `store check`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

from lainiotis_cli.terminal import say


def copy(
    source: Annotated[Path, Argument(metavar="FROM", help="A data folder. Its service may be running.")],
    target: Annotated[Path, Argument(metavar="TO", help="A folder with no store in it.")],
) -> None:
    """Copy a store as it is at one moment: to back it up, to restore it or to move it.

    \b
    lainiotis store copy ./data ./backup
    """
    from central.store import copies

    copies.copy(source, target)
    say(f"Copied {source} to {target}.")
    check(target)


def check(place: Annotated[Path, Argument(help="A data folder. Its service may be running.")]) -> None:
    """Read a whole store, and name whatever is damaged. The exit status is then 1.

    \b
    lainiotis store check ./data
    """
    from central.store import copies

    faults, checked = copies.faults_in(place)
    for fault in faults:
        say(fault)
    say(f"Checked {checked}: {f'{len(faults)} faults' if faults else 'all is sound'}.")
    if faults:
        raise Exit(1)
