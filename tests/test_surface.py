"""What is public is kept for good. A line of surface.txt may be added to, and never lose anything."""

import inspect
import re
from pathlib import Path

import lainiotis
from front_end.app import make_app
from lainiotis.runs.live import Refused
from lainiotis_cli.main import command
from shared.settings import Access
from tests.harness import ROOT


def described(name, thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return [f"{name}({thing.__base__.__name__})"]
    if inspect.ismodule(thing):
        return [line for own in thing.__all__ for line in described(f"{name}.{own}", getattr(thing, own))]
    made_by_users = (
        inspect.isfunction(thing) or inspect.ismethod(thing) or name.endswith(("Client", "Filter", "Simulator"))
    )
    parameters = inspect.signature(thing).parameters.values() if made_by_users else ()
    plain = inspect.Signature([each.replace(annotation=each.empty) for each in parameters if each.name != "self"])
    own = {*vars(thing), *getattr(thing, "__annotations__", ())} if inspect.isclass(thing) else ()
    members = [
        line
        for each in sorted(own)
        if each[0] != "_" and not isinstance(getattr(thing, each, None), Refused)
        for line in described(f"{name}.{each}", getattr(thing, each, None))
    ]
    return [f"{name}{plain if made_by_users else ''}", *members]


def options(group, name):
    for own, each in group.commands.items():
        if hasattr(each, "commands"):
            yield from options(each, f"{name} {own}")
        else:
            yield " ".join(
                [name, own, *(flag for option in each.params for flag in (*option.opts, *option.secondary_opts))]
            )


def surface():
    routes = [
        " ".join(
            [verb.upper(), path, *(f"?{each['name']}" for each in about.get("parameters", ()) if each["in"] == "query")]
        )
        for path, verbs in make_app(None, Access()).openapi()["paths"].items()
        for verb, about in verbs.items()
    ]
    return [*described("lainiotis", lainiotis), *sorted(routes), *options(command(), "lainiotis")]


def test_the_surface_is_the_pinned_one():
    assert surface() == Path(__file__).with_name("surface.txt").read_text().splitlines()


def test_the_docs_mention_all_of_it():
    docs = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    words = {word for line in surface() for word in re.findall(r"--[\w-]+|\?\w+|(?<=\.)\w+|(?<=/)\w+$", line)}
    assert sorted(word for word in words if word not in docs and not word.isdigit()) == []
