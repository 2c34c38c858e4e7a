"""A formula's text as a tree."""

import difflib
import re
from collections.abc import Callable, Iterable
from typing import NamedTuple, NoReturn

from lainiotis.errors import ModelError

LONGEST = 10_000
DEEPEST = 50
# The fewest and the most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(
        ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "abs", "sinc"],
        (1, 1),
    ),
    "atan2": (2, 2),
    "hypot": (1, LONGEST),
    "min": (2, LONGEST),
    "max": (2, LONGEST),
}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
TOKEN = re.compile(r"\s*(?:((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|([^\W\d]\w*)|(\*\*|[<>=!]=|//|\S))")
CURES = {
    "^": "Write a power as **.",
    "%": "For an angle that wraps, list it under angles.",
    "//": "Divide with /.",
    ".": "Names and functions stand alone, as in sin(x).",
    "[": "States go by their names.",
    "=": "Give the right-hand side only.",
    "−": "Write a minus as -.",
    "×": "Multiply with *.",
}
SPLIT = "If a comma has split a YAML list or mapping, put the formula in quotes."
OTHER_NAMES = {
    "ln": "log",
    "pow": "**",
    "arctan2": "atan2",
    "arctan": "atan",
    "arcsin": "asin",
    "arccos": "acos",
    "fabs": "abs",
}


class Node(NamedTuple):
    kind: str  # "number", "name", "chain", "negative", "**", "if", a comparison or a function
    value: float | str | tuple[str, ...] = 0.0  # of a chain, the operator before each later part
    parts: "tuple[Node, ...]" = ()


def parse(text: str, place: str) -> Node:
    """`place` says where the formula stands, for an error."""
    if len(text) > LONGEST:
        raise ModelError(
            f"{place} has {len(text):,} characters, but a formula may have {LONGEST:,}. Name its parts in where."
        )
    if text.count("(") != text.count(")"):
        raise ModelError(f"{place}: the brackets of {text!r:.80} do not match. {SPLIT}")
    return _Parser(text, place).whole()


def suggestion(name: str, known: Iterable[str]) -> str:
    listed = list(known)[:2000]
    close = [each for each in listed if each.casefold() == name.casefold()] or difflib.get_close_matches(
        name[:100], listed, 1
    )
    return f"Did you mean {close[0]}?" if close else f"There are {', '.join(each[:40] for each in listed[:25])}."


class _Parser:
    """By recursive descent, with Python's order of operations."""

    def __init__(self, text: str, place: str) -> None:
        self._text, self._place, self._tokens = text, place, [*TOKEN.finditer(text.rstrip()), None]
        self._at, self._depth, self._next = -1, 0, ""
        self._take()

    def whole(self) -> Node:
        tree = self._number(self._conditional())
        if self._next:
            self._refuse_next()
        return tree

    def _take(self) -> str:
        taken, self._at = self._next, self._at + 1
        token = self._tokens[self._at]
        self._next = token[0].strip() if token else ""
        return taken

    def _expect(self, word: str) -> None:
        if self._next != word:
            self._refuse_next(f"{word!r} is missing.")
        self._take()

    def _refuse(self, fault: str) -> NoReturn:
        token = self._tokens[self._at]
        at = token.end() - len(self._next) if token else len(self._text)
        shown = ("…" if at > 40 else "") + self._text[max(0, at - 40) : at + 30]
        raise ModelError(f"{self._place}: at character {at + 1} of {shown!r}, {fault}")

    def _refuse_next(self, wanted: str = "") -> NoReturn:
        if not self._next:
            self._refuse(f"it ends too soon. {wanted}".strip())
        cure = (
            CURES.get(self._next)
            or wanted
            or ("Is a * missing?" if self._next[0].isalnum() or self._next == "(" else "")
        )
        self._refuse(f"{self._next!r:.40} has no place. {cure}".strip())

    def _number(self, node: Node) -> Node:
        if node.kind in COMPARISONS:
            self._refuse("a comparison is no number. Write 1 if a < b else 0.")
        return node

    def _deeper(self, part: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > DEEPEST:
            self._refuse(f"it is nested over {DEEPEST} deep.")
        node, self._depth = part(), self._depth - 1
        return node

    def _conditional(self) -> Node:
        node = self._comparison()
        if self._next != "if":
            return node
        self._take()
        if (test := self._comparison()).kind not in COMPARISONS:
            self._refuse("the condition must be one comparison, such as a < b.")
        self._expect("else")
        return Node("if", 0.0, (test, self._number(node), self._number(self._deeper(self._conditional))))

    def _comparison(self) -> Node:
        left = self._chain("+-")
        if self._next not in COMPARISONS:
            return left
        return Node(self._take(), 0.0, (self._number(left), self._number(self._chain("+-"))))

    def _chain(self, operators: str) -> Node:
        """It stays flat, so that a long sum is not a deep one."""
        parts, between = [], list[str]()
        while True:
            parts.append(self._chain("*/") if operators == "+-" else self._signed())
            if self._next not in tuple(operators):
                return Node("chain", tuple(between), tuple(map(self._number, parts))) if between else parts[0]
            between.append(self._take())

    def _signed(self) -> Node:
        if self._next in ("+", "-"):
            sign, node = self._take(), self._number(self._deeper(self._signed))
            return node if sign == "+" else Node("negative", 0.0, (node,))
        base = self._atom()
        if self._next != "**":
            return base
        self._take()
        return Node("**", 0.0, (self._number(base), self._number(self._deeper(self._signed))))

    def _atom(self) -> Node:
        token = self._tokens[self._at]
        if token and token[1]:
            if float(token[1]) == float("inf"):
                self._refuse("the number is too large.")
            return Node("number", float(self._take()))
        if self._next == "(":
            self._take()
            node = self._deeper(self._conditional)
            self._expect(")")
            return node
        if not token or not token[2] or self._next in ("if", "else"):
            self._refuse_next()
        if (after := self._tokens[self._at + 1]) is None or after[3] != "(":
            return Node("name", self._take())
        if (name := self._next) not in FUNCTIONS:
            cure = f"Use {OTHER_NAMES[name]}." if name in OTHER_NAMES else suggestion(name, FUNCTIONS)
            self._refuse(f"there is no function {name!r:.40}. {cure}")
        self._take()
        parts = list[Node]()
        while self._next == ("," if parts else "("):
            self._take()
            parts.append(self._number(self._deeper(self._conditional)))
        fewest, most = FUNCTIONS[name]
        if self._next == ")" and not fewest <= len(parts) <= most:
            wanted = f"{fewest}{' or more' * (most > fewest)} value{'s' * (most > 1)}"
            self._refuse(f"{name} takes {wanted}, not {len(parts)}.")
        self._expect(")")
        return Node(name, 0.0, tuple(parts))
