"""What a parameter accepts. A value means the same whether it arrives as such or as text."""

import ast
import math
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from .pictures import image_path, load_pictures

NONE_AS_TEXT = ("None", "null", "~")
MAX_STEPS = 100_000  # that "..." stands for
_NUMBER = r"-?\d[\d_.]*(?:e-?\d+)?"
_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Validator:
    """How to read one parameter.

    `read` takes a value or its text, and returns the value. It raises an exception for anything
    that the phrase `accepted` does not describe.
    """

    accepted: str
    read: Callable[[Any], Any]


class Explained(ValueError):
    """A refusal whose message adds something to the phrase `accepted`."""


def from_rule(rule: str) -> Validator | None:
    """Return the validator for a rule such as "each whole 2 to 32", or None if it is no rule."""
    if rule.startswith("each ") and (item := from_rule(rule.removeprefix("each "))):
        return Validator(f"a list, each {item.accepted}", lambda value: _sorted_list(item, value))
    if span := re.fullmatch(rf"(whole )?({_NUMBER}) to ({_NUMBER})", rule):
        return _in_range(float(span[2]), float(span[3]), whole=bool(span[1]))
    if rule.startswith("one of "):
        words = [word.strip() for word in rule.removeprefix("one of ").split(",")]
        choices = {word.lower(): _any_value(word) if word[:1].isdigit() else word for word in words}
        return Validator(" or ".join(words), lambda value: choices[str(value).strip().lower()])
    return _NAMED.get(rule)


def from_default(default: Any) -> Validator:
    """Return the validator for a parameter without a rule, by the type of its default."""
    if isinstance(default, bool):
        return _NAMED["true or false"]
    if isinstance(default, int):
        return Validator("a number", _number)
    if isinstance(default, float):
        return Validator("a number", lambda value: float(_number(value)))
    if isinstance(default, str):
        return Validator("text", str)
    if isinstance(default, np.ndarray):
        return Validator("a list of numbers", lambda value: np.array(from_default([0]).read(value)))
    if isinstance(default, list | tuple):
        flat = len({type(item) for item in default} - {int, type(...)}) <= 1
        item = from_default(default[0] if default and flat else None)
        return Validator("a list", lambda value: type(default)(map(item.read, _items(value))))
    return Validator("a number, text, list or mapping", _any_value)


def _number(value: Any) -> float:
    """A number from a number or its text. A whole one becomes an int."""
    if isinstance(value, bool):
        raise ValueError
    with suppress(ValueError):
        return int(str(value))
    number = float(value)
    return int(number) if number.is_integer() else number


def _in_range(low: float, high: float, whole: bool) -> Validator:
    def read(value: Any) -> float:
        number = _number(value)
        if not low <= number <= high or (whole and number % 1):
            raise ValueError
        return number if whole else float(number)

    if whole:
        return Validator(f"a whole number from {low:,.0f} to {high:,.0f}", read)
    return Validator(f"a number from {low:g} to {high:g}", read)


def _boolean(value: Any) -> bool:
    return (_TRUTH | {"1": True, "0": False})[str(value).strip().lower()]


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Path | int | float):
        raise ValueError
    return str(value)


def _any_value(value: Any) -> Any:
    """A value of any type. Text becomes the list, mapping, number or boolean that it spells."""
    if isinstance(value, str) and re.fullmatch(rf"({_NUMBER}, *)+{_NUMBER}", value):
        value = f"[{value}]"
    if isinstance(value, str) and value.startswith(("[", "{", "(")):
        with suppress(ValueError, SyntaxError):
            return ast.literal_eval(value)
        with suppress(yaml.YAMLError):
            value = yaml.load(value, yaml.BaseLoader)
    if isinstance(value, list):
        return [*map(_any_value, value)]
    if isinstance(value, dict):
        return {key: _any_value(item) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    with suppress(ValueError):
        return _number(value)
    return None if value in NONE_AS_TEXT else _TRUTH.get(value.lower(), value)


def _items(value: Any) -> list[Any]:
    """A list from a sequence, one value, or text such as "[a, b]" or "a, b"."""
    if isinstance(value, str):
        text = value.strip()
        if text[1:].lstrip().startswith(("[", "{", "(")) and text[0] in "[(":  # nested
            return [*_any_value(text)]
        text = text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text
        value = [item.strip().strip("'\"") for item in text.split(",") if item.strip()]
    return expand(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def expand(items: Any) -> list[Any]:
    """Fill in each "..." of a list, by the step between the two items before it.

    >>> expand([0, 0.25, ..., 1, 3])
    [0, 0.25, 0.5, 0.75, 1, 3]
    """
    filled: list[Any] = []
    for index, item in enumerate(items):
        if item is not ... and not (isinstance(item, str) and item == "..."):
            filled.append(item)
            continue
        try:
            before, last, end = map(_number, [*filled[-2:], items[index + 1]])
            steps = (end - last) / (last - before)
        except (ValueError, TypeError, IndexError, ZeroDivisionError):
            steps = math.nan
        if not 0.5 < steps < MAX_STEPS or abs(steps - round(steps)) > 1e-6:
            raise Explained("... needs two numbers before it, whose step leads to the one after")
        filled += [round(last + k * (last - before), 10) for k in range(1, round(steps))]
    return filled


def _sorted_list(item: Validator, value: Any) -> list[Any]:
    items = sorted({*map(item.read, _items(value))})
    if not items:
        raise ValueError
    return items


def _images(value: Any) -> list[str]:
    whole = isinstance(value, str) and Path(value[:255]).is_file()  # its name may hold a comma
    names = [*dict.fromkeys(map(_text, [value] if whole else _items(value)))]
    if not names:
        raise ValueError
    for name in names:
        if not image_path(name).is_file():
            raise Explained(f"there is no file {name} in {Path.cwd()}")
    return names


def open_images(names: list[str]) -> None:
    """Raise now what reading these would raise later. The notebook gives the warnings."""
    with warnings.catch_warnings(action="ignore"):
        load_pictures(names, q=2, size=1)


IMAGES = Validator("one or more image files, or shipped images by name", _images)
_NAMED = {
    "true or false": Validator("true or false", _boolean),
    "text": Validator("text", _text),
    "images": IMAGES,
}
