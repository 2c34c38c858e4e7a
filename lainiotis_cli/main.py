"""The entry point. Commands import what they need when they run, so that --help answers at once."""

import io
import os
import sys
import traceback
import warnings
from typing import Annotated, Any

import typer

import lainiotis
from lainiotis.errors import LainiotisError
from lainiotis_cli import demo, file_commands, model_commands, service_commands, simulate, store_commands
from lainiotis_cli.mqtt.command import mqtt
from lainiotis_cli.terminal import say
from shared.settings import StartError

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
simulators = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Make readings to try things on.")
stores = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Back up, move and check a store.")
app.command("demo")(demo.demo)
app.command("serve")(service_commands.serve)
app.command("node")(service_commands.node)
app.command("clean")(file_commands.clean_file)
app.command("filter")(file_commands.filter_file)
app.command("fit")(file_commands.fit_file)
app.command("send")(file_commands.send_file)
app.command("mqtt")(mqtt)
app.command("riccati")(model_commands.riccati)
app.command("cost")(model_commands.cost)
app.add_typer(simulators, name="simulate")
simulators.command("seismic")(simulate.seismic)
app.add_typer(stores, name="store")
stores.command("copy")(store_commands.copy)
stores.command("check")(store_commands.check)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"lainiotis {lainiotis.__version__}")
        raise typer.Exit


@app.callback()
def _introduction(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Exact sensor fusion with the Lainiotis and Kalman filters.

    \b
    lainiotis demo
    lainiotis clean weather.csv --out clean.csv
    lainiotis filter readings.csv --plot out.png
    lainiotis serve --nodes 4

    Each option can also be set in the environment: --data-dir as LAINIOTIS_DATA_DIR.
    """


def command() -> Any:
    def read_environment(group: Any) -> None:
        for each in group.commands.values():
            if hasattr(each, "commands"):
                read_environment(each)
            for parameter in each.params:
                if parameter.opts[0].startswith("--"):
                    parameter.envvar = f"LAINIOTIS_{parameter.opts[0][2:].upper().replace('-', '_')}"

    read_environment(root := typer.main.get_command(app))
    return root


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    status: Any = 1
    try:
        command()(prog_name="lainiotis")
    except SystemExit as leaving:
        status = leaving.code
    except (LainiotisError, StartError) as error:
        say(f"lainiotis: {error}")
    except MemoryError:
        say("lainiotis: there is not enough memory for this")
    except OSError as error:
        say(f"lainiotis: {error.filename}: {error.strerror}" if error.filename else f"lainiotis: {error}")
    except Exception:  # a fault of ours, shown here because Ray's exit handlers would hold it up
        traceback.print_exc()
    try:
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if "ray" in sys.modules:
        os._exit(status or 0)  # Ray's exit handlers would wait for the processes that are already gone
    sys.exit(status)
