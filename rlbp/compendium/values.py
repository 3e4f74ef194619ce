"""How the text of a value is read: as a Python literal, or else as YAML with Python's values."""

import ast
import keyword
import math
import re
import warnings
from decimal import Decimal
from typing import Any

import yaml

WORDS: dict[str, Any] = {
    "true": True,
    "yes": True,
    "on": True,
    "false": False,
    "no": False,
    "off": False,
    "null": None,
    "~": None,
    "inf": math.inf,
    "infinity": math.inf,
    "-inf": -math.inf,
    "nan": math.nan,
}


class Explained(ValueError):
    """A refusal whose message adds something to what a rule accepts."""


class Quoted(str):
    """A file's value in quotes. Without a rule it stays text, even if it spells 1.10."""


class Bare(str):
    """An item without quotes. It is not parsed yet, since a list of names may hold 1.10 or no."""


def parse(text: Any) -> Any:
    """Read text as a Python literal, or as one of the `WORDS`. Other text stays as it is.

    >>> parse("1e-9"), parse("1e4"), parse("false"), parse("0.2,0.4"), parse("coffee")
    (1e-09, 10000, False, [0.2, 0.4], 'coffee')
    """
    if not isinstance(text, str):
        return text
    is_item, text = isinstance(text, Bare), text.strip()
    if re.fullmatch(r"[1-9]\d{0,2}\.000", text) and not is_item:
        raise Explained(f"write {text[:-4]} or {text.replace('.', '')}, whichever you mean")
    if re.fullmatch(r"-?\d+,\d+(, -?\d+(,\d+)?)*|[-\[\d., ]*\d,0\d[-\]\d., ]*", text):
        raise Explained("write a decimal as 0.5, a thousand as 1000, and a list as [0, 5]")
    if re.fullmatch(r"-?\d+(e\d\d?)?", text):  # Python refuses 007, and makes 1e4 a float
        return int(Decimal(text))
    try:
        with warnings.catch_warnings(action="ignore"):  # about backslashes
            value = ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return WORDS.get(text.lower(), text)
    return [*value] if isinstance(value, tuple) and text[0] != "(" else value


def parse_any(value: Any) -> Any:
    """Read a value of any type. Inside brackets, words need no quotes.

    >>> parse_any("{(0, 1): 1.5}"), parse_any("{a: [b, true, '1']}")
    ({(0, 1): 1.5}, {'a': ['b', True, '1']})
    """
    has_brackets = isinstance(value, str) and value.startswith(("[", "(", "{"))
    if isinstance(value, Quoted) and not has_brackets:
        return str(value)
    parsed = parse(value)
    if has_brackets and isinstance(parsed, str):
        try:
            if "(" in parsed:  # YAML would cut a tuple in two
                raise ValueError
            parsed = from_yaml(yaml.compose(parsed, yaml.BaseLoader), parsed)
        except (ValueError, yaml.YAMLError):
            if not isinstance(value, Quoted):
                raise Explained("write it as in Python, with quotes round its words") from None
    return parse_items(parsed)


def parse_items(value: Any) -> Any:
    """Parse every `Bare` item of a list or a mapping."""
    if isinstance(value, list):
        return [*map(parse_items, value)]
    if isinstance(value, dict):
        return {key: parse_items(item) for key, item in value.items()}
    return parse(value) if isinstance(value, Bare) else value


def from_yaml(node: Any, text: str) -> Any:
    """Turn a node of this YAML text into lists and mappings, with `Bare` items.

    YAML gives only the structure. Its own idea of a value would make 1e-9 text, and 007 a number.
    """
    if isinstance(node, yaml.ScalarNode):
        return text_of(node) if node.style else Bare(node.value)
    written = text[node.start_mark.index : node.end_mark.index]
    if isinstance(node, yaml.MappingNode) and not (node.flow_style and "(" in written):
        entries(node)  # which refuses a repeated key
    # YAML has no tuples or sets, so Python reads what may hold one.
    literal = parse(written) if node.flow_style and "\\" not in written else written
    if re.search("[({]", written) and not isinstance(literal, str):
        return literal
    if isinstance(node, yaml.SequenceNode):
        return [from_yaml(item, text) for item in node.value]
    if node.flow_style and any(item.value == "" and not item.style for _, item in node.value):
        raise ValueError(f"write {written} as in Python, with quotes round its words")
    return {_key(key): from_yaml(item, text) for key, item in node.value}


def text_of(node: Any) -> str:
    """Join the two surrogates in which JSON escapes a character beyond 16 bits."""
    return str(node.value).encode("utf-16", "surrogatepass").decode("utf-16")


def entries(mapping: Any) -> dict[str, Any]:
    """Return the nodes of a YAML mapping by their keys, none of which may repeat."""
    keys = [text_of(key) for key, _ in mapping.value]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise ValueError(f"it sets {twice[0]} more than once")
    return {key: node for key, (_, node) in zip(keys, mapping.value, strict=True)}


def _key(node: Any) -> Any:
    """A key may be a number, a tuple or None, but a word such as `no` stays a word."""
    is_word = node.value.isalpha() and not keyword.iskeyword(node.value)
    return text_of(node) if node.style or is_word else parse(Bare(node.value))
