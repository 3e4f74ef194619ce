"""The rules that check a parameter's value."""

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .pictures import shipped
from .values import Bare, Explained, parse, parse_any, parse_items

MAX_STEPS = 100_000  # that "..." stands for
BOUND = r"[-+]?(?:\.?\d[\d_.]*(?:[eE][-+]?\d+)?|inf)"


class Rule(NamedTuple):
    """`read` takes a value or its text, and raises for anything that is not `accepted`."""

    accepted: str
    read: Callable[[Any], Any]


def from_words(rule: str) -> Rule | None:
    """Return the rule that words such as "each whole 2 to 32" state, or None if they state none."""
    if rule.startswith("each ") and (item := from_words(rule.removeprefix("each "))):
        return Rule(f"a list, each {item.accepted}", lambda value: sorted({*_list(item, value)}))
    if span := re.fullmatch(rf"(whole )?({BOUND}) to ({BOUND})", rule):
        low, high, is_whole = float(span[2]), float(span[3]), bool(span[1])
        kind, form = ("a whole number", ",.0f") if is_whole else ("a number", "g")
        return Rule(
            f"{kind} from {low:{form}} to {high:{form}}", partial(_in_range, low, high, is_whole)
        )
    if rule.startswith("one of "):
        words = [word.strip() for word in rule.removeprefix("one of ").split(",")]
        choices = {word.lower(): parse(word) if word[:1].isdigit() else word for word in words}
        return Rule(" or ".join(words), lambda value: choices[str(value).strip().lower()])
    return NAMED.get(rule)


def from_default(default: Any) -> Rule:
    """Return the rule for a parameter that states none: it accepts what resembles its default."""
    if isinstance(default, np.ndarray):
        return Rule("a list of numbers", lambda value: np.array(_list(BY_TYPE[int], value)))
    if isinstance(default, list | tuple):
        is_uniform = default and len({*map(type, default)} - {int, type(...)}) <= 1
        item = BY_TYPE.get(type(default[0]) if is_uniform else None, ANYTHING)
        return Rule("a list", lambda value: type(default)(_list(item, value, may_be_empty=True)))
    return BY_TYPE.get(type(default), ANYTHING)


def _number(value: Any) -> float:
    """A whole number becomes an int."""
    if isinstance(value := parse(value), bool):
        raise ValueError
    number = value if isinstance(value, int) else float(value)
    return int(number) if number % 1 == 0 else number


def _in_range(low: float, high: float, is_whole: bool, value: Any) -> float:
    number = _number(value)
    if not low <= number <= high or (is_whole and number % 1):
        raise ValueError
    return number if is_whole else float(number)


def _text(value: Any) -> str:
    """Text is not parsed, so that a folder may be called 007."""
    if isinstance(value, bool) or not isinstance(value, str | Path | int | float):
        raise ValueError
    # What the backslashes of a Windows path turn into, if it stood in double quotes.
    if re.search(r"[\0\a\b\t\v\f\r\x1b]|^[A-Za-z]:.*\n.", str(value)):
        raise Explained("a backslash in double quotes starts an escape. Write the path with /")
    return str(value)


def _anything(value: Any) -> Any:
    parsed = parse_any(value)
    return expand(parsed) if isinstance(parsed, list) else parsed


def _list(item: Rule, value: Any, may_be_empty: bool = False) -> list[Any]:
    """Read each item of a list. One value is a list of one, and words need no quotes."""
    if item.read not in (_text, _image):
        parsed = parse_any(value) if item is ANYTHING else parse(value)
        value = parsed if isinstance(parsed, list | tuple | dict | set) else value
    if isinstance(value, str):
        inside = re.sub(r"^\s*[\[(](.*)[\])]\s*$", r"\1", value)
        items = re.findall(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]+?))\s*(?:,|$)""", inside)
        value = [Bare(bare) or a + b for a, b, bare in items if (a + b + bare).strip()]
    values = value if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not (len(values) or may_be_empty):
        raise ValueError
    # The items of a literal are values already. Only YAML and papermill leave "..." as text.
    values = expand([... if isinstance(one, str) and one == "..." else one for one in values])
    return parse_items(values) if item is ANYTHING else [*map(item.read, values)]


def expand(items: Any) -> list[Any]:
    """Fill in each "..." of a list, by the step between the two items before it.

    >>> expand([0, 0.25, ..., 1, 3])
    [0, 0.25, 0.5, 0.75, 1, 3]
    """
    filled: list[Any] = []
    for index, item in enumerate(items):
        if item is not ...:
            filled.append(item)
            continue
        try:
            before, last, end = map(_number, [*filled[-2:], items[index + 1]])
            steps = (end - last) / (last - before)
        except (ValueError, TypeError, IndexError, ZeroDivisionError):
            steps = math.nan
        if not 0.5 < steps < MAX_STEPS or abs(steps - round(steps)) > 1e-6:
            raise Explained("... needs two numbers before it, whose step leads to the one after")
        digits = max(10, 8 - math.floor(math.log10(abs(last - before))))
        filled += [round(last + k * (last - before), digits) for k in range(1, round(steps))]
    return filled


def _file(value: Any) -> str:
    if (name := _text(value)) and not Path(name).expanduser().is_file():
        raise Explained(f"there is no file {name} in {Path.cwd()}")
    return name


def _image(value: Any) -> str:
    return value if value in shipped() else _file(value)


def _images(value: Any) -> list[str]:
    is_one_file = isinstance(value, str) and Path(value[:255]).is_file()  # it may hold a comma
    return [*dict.fromkeys(_list(Rule("", _image), [value] if is_one_file else value))]


ANYTHING = Rule("a number, text, list or mapping", _anything)
NAMED = {
    "true or false": Rule("true or false", lambda value: {0: False, 1: True}[parse(value)]),
    "text": Rule("text", _text),
    "file": Rule("a file", _file),
    "images": Rule("one or more image files, or shipped images by name", _images),
}
BY_TYPE: dict[Any, Rule] = {
    bool: NAMED["true or false"],
    int: Rule("a number", _number),
    float: Rule("a number", lambda value: float(_number(value))),
    str: NAMED["text"],
}
