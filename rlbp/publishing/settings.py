"""Files of parameters, as `rlbp reproduce -f` takes them."""

import json
import re
from pathlib import Path
from typing import Any

import yaml

from ..compendium.validators import Quoted, parse


def read_file(path: Path) -> dict[str, Any]:
    """Read YAML or JSON in any Unicode encoding. A single value stays text, as after -p.

    YAML gives only the structure. Its own idea of a value would make 1e-9 text, and 007 a number.
    """
    content = path.read_bytes()
    try:
        text = content.decode(json.detect_encoding(content))
        text = text.replace("\t", " ") if text.lstrip().startswith("{") else text  # JSON's tabs
        text = re.sub(r"(?m)(?<=:) *\t[ \t]*|\t[ \t]*(?=#|\r?$)", " ", text)  # and harmless others
        root = yaml.compose(text, yaml.BaseLoader)
        if not isinstance(root, yaml.MappingNode):
            raise ValueError("it must hold lines of the form `name: value`")
        return {name: _whole_value(node, text) for name, node in _entries(root).items()}
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not Unicode text; save it as UTF-8") from None
    except yaml.YAMLError as error:
        raise ValueError(
            f"{path} is not valid YAML: {' '.join(str(error).split())}. Write a Windows path with "
            "/, and put a value that holds a tuple in double quotes."
        ) from None
    except ValueError as error:
        raise ValueError(f"{path} cannot be read: {error}.") from None


def _whole_value(node: Any, text: str) -> Any:
    """A single value stays text. So does a list of decimals, since 1.10 may be a name."""
    if isinstance(node, yaml.ScalarNode):
        return Quoted(_text(node)) if node.style else _text(node)
    value = _value(node, text)
    if isinstance(value, list) and {*map(type, value)} - {int} == {float}:
        return f"[{', '.join(item.value for item in node.value)}]"
    return value


def _text(node: Any) -> str:
    """JSON escapes a character beyond 16 bits as two surrogates, which YAML leaves apart."""
    return str(node.value).encode("utf-16", "surrogatepass").decode("utf-16")


def _entries(mapping: Any) -> dict[str, Any]:
    keys = [_text(key) for key, _ in mapping.value]
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise ValueError(f"it sets {twice[0]} more than once")
    return {key: node for key, (_, node) in zip(keys, mapping.value, strict=True)}


def _value(node: Any, text: str) -> Any:
    """What a part of a list or a mapping stands for. Text in quotes stays text."""
    if isinstance(node, yaml.ScalarNode):
        return _text(node) if node.style else parse(node.value)
    written = text[node.start_mark.index : node.end_mark.index]
    if isinstance(node, yaml.MappingNode) and not (node.flow_style and "(" in written):
        _entries(node)  # which refuses a repeated key
    # YAML has no tuples or sets, and would cut (0, 1) in two. So Python reads what it can.
    if node.flow_style and "\\" not in written and not isinstance(literal := parse(written), str):
        return literal
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, text) for item in node.value]
    return {_key(key): _value(item, text) for key, item in node.value}


def _key(node: Any) -> Any:
    """A key may be a number or a tuple, but a word such as `no` stays a word."""
    return _text(node) if node.style or node.value.isalpha() else parse(node.value)
