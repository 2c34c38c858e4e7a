"""`store copy` and `store check`."""

from typing import Annotated

from typer import Argument, Exit

from lainiotis_cli.terminal import say


def copy(
    source: Annotated[
        str, Argument(metavar="FROM", help="A data folder or a database URL. Its service may be running.")
    ],
    target: Annotated[str, Argument(metavar="TO", help="Another, with no systems in it.")],
) -> None:
    """Copy a store as it is at one moment: to back it up, to restore it or to move it.

    \b
    lainiotis store copy ./data ./backup
    lainiotis store copy ./data postgresql://lainiotis@db.example/fusion
    """
    from central.store import copies
    from central.store.database import database_at

    copies.copy(original := database_at(source), made := database_at(target))
    say(f"Copied {original.name} to {made.name}.")
    check(target)


def check(place: Annotated[str, Argument(help="A data folder or a database URL. Its service may be running.")]) -> None:
    """Read a whole store, and name whatever is damaged. The exit status is then 1.

    \b
    lainiotis store check ./data
    """
    from central.store import copies
    from central.store.database import database_at

    faults, checked = copies.faults_in(database_at(place))
    for fault in faults:
        say(fault)
    say(f"Checked {checked}: {f'{len(faults)} faults' if faults else 'all is sound'}.")
    if faults:
        raise Exit(1)
