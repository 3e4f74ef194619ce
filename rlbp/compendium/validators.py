"""What a parameter accepts. A value means the same whether it arrives as such or as text."""

import ast
import math
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from .pictures import load_pictures, shipped

NONE_AS_TEXT = ("None", "null", "~")
MAX_STEPS = 100_000  # that "..." stands for
_NUMBER = r"-?\d[\d_.]*(?:e-?\d+)?"
_BOUND = r"[-+]?(?:\.?\d[\d_.]*(?:[eE][-+]?\d+)?|inf)"
_ESCAPED = r"[\0\a\b\t\v\f\r\x1b]|^[A-Za-z]:.*\n."  # what the backslashes of a path turn into
_BACKSLASH = (
    "A backslash in double quotes starts an escape such as \\t. Write the path with / instead."
)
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


class Quoted(str):
    """Text that stood in quotes, and so stays text even if it spells a number."""


class TextLoader(yaml.BaseLoader):
    """Reads YAML, but leaves every value as text, for a Validator to parse."""

    def construct_scalar(self, node: Any) -> str:
        """Return the text, as `Quoted` if it was."""
        # JSON escapes a character beyond 16 bits as two surrogates, which YAML leaves apart.
        text = str(super().construct_scalar(node))
        text = text.encode("utf-16", "surrogatepass").decode("utf-16")
        return Quoted(text) if node.style else text


def literal(text: Any) -> Any:
    """Return the value of text that is a Python literal, or raise ValueError.

    A number must be written as Python would print it, since 1e4 and 1,2 have other meanings here.
    """
    try:
        with warnings.catch_warnings(action="ignore"):  # about backslashes
            value = ast.literal_eval(text.strip())
    except (AttributeError, SyntaxError, TypeError):
        raise ValueError from None
    is_exact = not isinstance(text, Quoted) and (isinstance(value, str) or repr(value) == text)
    if not (is_exact or text.lstrip().startswith(("[", "(", "{"))):
        raise ValueError
    return value


def doubt(text: Any, value: Any) -> str:
    """If what was typed may have meant something else than this value, say what."""
    if not isinstance(text, str):
        return ""
    if re.fullmatch(r"[1-9]\d{0,2}\.000", text):
        return f"If the point sets off the thousands, write {text.replace('.', '')}."
    one_comma = any(run.count(",") == 1 for run in re.findall(r"\d+(?:,\d+)+", text))
    if one_comma and isinstance(value, list | tuple) and not re.search(r"[.\[(]", text):
        return (
            "A comma separates items. Write a decimal as 0.5, a thousand as 1000, a list as [0, 5]."
        )
    return _BACKSLASH if re.search(_ESCAPED, text) and re.match(r"[A-Za-z]:|\.", text) else ""


def from_rule(rule: str) -> Validator | None:
    """Return the validator for a rule such as "each whole 2 to 32", or None if it is no rule."""
    if rule.startswith("each ") and (item := from_rule(rule.removeprefix("each "))):
        return Validator(f"a list, each {item.accepted}", lambda value: _sorted_list(item, value))
    if span := re.fullmatch(rf"(whole )?({_BOUND}) to ({_BOUND})", rule):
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
        return Validator("a list", partial(_list_like, default))
    return Validator("a number, text, list or mapping", _any_value)


def _list_like(default: list[Any] | tuple[Any, ...], value: Any) -> Any:
    """A list or tuple, with items that resemble the default's if those are all of one kind."""
    is_uniform = default and len({type(item) for item in default} - {int, type(...)}) <= 1
    if not (is_uniform and isinstance(default[0], int | float | str)):
        with suppress(ValueError):
            if isinstance(written := literal(value), list | tuple):
                return type(default)(expand(written))
    item = from_default(default[0] if is_uniform else None)
    return type(default)(map(item.read, _items(value)))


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
    if re.search(_ESCAPED, str(value)):
        raise Explained(_BACKSLASH)
    return str(value)


def _any_value(value: Any) -> Any:
    """A value of any type. Text becomes the list, mapping, number or boolean that it spells."""
    with suppress(ValueError):
        return literal(value)
    if type(value) is str and re.fullmatch(rf"({_NUMBER}, *)+{_NUMBER}", value):
        value = f"[{value}]"
    if isinstance(value, str) and value.startswith(("[", "{", "(")):
        with suppress(yaml.YAMLError):
            value = yaml.load(value, TextLoader)
    return _parsed(value)


def _parsed(value: Any) -> Any:
    """What `TextLoader` has read, with each unquoted text as the value that it spells."""
    if isinstance(value, list):
        return [*map(_parsed, value)]
    if isinstance(value, dict):
        return {_key(key): _parsed(item) for key, item in value.items()}
    if type(value) is not str:
        return str(value) if isinstance(value, Quoted) else value
    for read in (literal, _number):
        with suppress(ValueError):
            return read(value)
    return None if value in NONE_AS_TEXT else _TRUTH.get(value.lower(), value)


def _key(key: Any) -> Any:
    """A mapping's key. Words such as `no` stay words."""
    with suppress(ValueError):
        return literal(key) if type(key) is str else _parsed(key)
    return key


def _items(value: Any) -> list[Any]:
    """A list from a sequence, one value, or text such as "[a, b]" or "a, b"."""
    if isinstance(value, str):
        text = value.strip()
        if re.match(r"[\[(]\s*[\[({]", text):  # nested
            return [*_any_value(text)]
        text = text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text
        items = re.findall(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]+?))\s*(?:,|$)""", text)
        value = [plain.strip() or Quoted(a + b) for a, b, plain in items if not plain.isspace()]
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
    return [name if name in shipped() else _file(name) for name in names]


def _file(value: Any) -> str:
    name = _text(value)
    if name and not Path(name).expanduser().is_file():
        raise Explained(f"there is no file {name} in {Path.cwd()}")
    return name


def open_images(names: list[str]) -> None:
    """Raise now what reading these would raise later. The notebook gives the warnings."""
    with warnings.catch_warnings(action="ignore"):
        load_pictures(names, q=2, size=1)


IMAGES = Validator("one or more image files, or shipped images by name", _images)
_NAMED = {
    "true or false": Validator("true or false", _boolean),
    "text": Validator("text", _text),
    "file": Validator("a file", _file),
    "images": IMAGES,
}
