"""A model's fields in a JSON or YAML file."""

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from lainiotis.errors import ModelError

Made = TypeVar("Made")


def load_with(path: str | os.PathLike[str], make: Callable[[dict[str, Any]], Made]) -> Made:
    given = _read_fields(path)
    try:
        return make(given)
    except ModelError as error:
        raise ModelError(f"{os.fspath(path)}: {error}") from None


def _read_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    content = Path(path).read_bytes()
    try:
        given = json.loads(content)
    except (ValueError, RecursionError) as error:
        if Path(path).suffix.lower() == ".json":
            raise ModelError(f"{os.fspath(path)} is not valid JSON: {error}") from None
        given = _parse_yaml(content, os.fspath(path))
    if not isinstance(given, dict) or not all(isinstance(name, str) for name in given):
        raise ModelError(f"{os.fspath(path)} does not hold a model: it needs fields such as F, Q, H and R")
    return given


def write_fields(path: str | os.PathLike[str], fields: dict[str, Any]) -> None:
    if Path(path).suffix.lower() in (".yaml", ".yml"):
        import yaml

        class Dumper(yaml.SafeDumper):
            pass

        _recognise_exponents(Dumper)
        text = yaml.dump(fields, Dumper=Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)
    else:
        text = json.dumps(fields) + "\n"
    Path(path).write_text(text, encoding="utf-8")


def _parse_yaml(content: bytes, name: str) -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        pass

    _recognise_exponents(Loader)
    try:
        return yaml.load(content, Loader)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise ModelError(f"{name} is not valid YAML: {' '.join(str(error).split())}") from None


def _recognise_exponents(resolver: Any) -> None:
    """YAML 1.1 takes 1e-4 for text."""
    number = re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$")
    resolver.add_implicit_resolver("tag:yaml.org,2002:float", number, list("-+.0123456789"))
