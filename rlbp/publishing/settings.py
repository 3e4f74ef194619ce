"""Files of parameters, as `rlbp reproduce -f` takes them."""

import json
import re
from pathlib import Path
from typing import Any

import yaml

from ..compendium import values


def read_file(path: Path) -> dict[str, Any]:
    """Read YAML or JSON in any Unicode encoding. Values stay text, for each notebook to parse."""
    content = path.read_bytes()
    try:
        text = content.decode(json.detect_encoding(content))
        text = text.replace("\t", " ") if text.lstrip().startswith("{") else text  # JSON's tabs
        text = re.sub(r"(?m)(?<=:) *\t[ \t]*|\t[ \t]*(?=#|\r?$)", " ", text)  # and harmless others
        root = yaml.compose(text, yaml.BaseLoader)
        if not isinstance(root, yaml.MappingNode):
            raise ValueError("it must hold lines of the form `name: value`")
        return {name: _value(node, text) for name, node in values.entries(root).items()}
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not Unicode text; save it as UTF-8") from None
    except yaml.YAMLError as error:
        raise ValueError(
            f"{path} is not valid YAML: {' '.join(str(error).split())}. Write a Windows path with "
            "/, and put a value that holds a tuple in double quotes."
        ) from None
    except ValueError as error:
        raise ValueError(f"{path} cannot be read: {error}.") from None


def _value(node: Any, text: str) -> Any:
    """A single value without quotes is read as it would be after -p."""
    if not isinstance(node, yaml.ScalarNode):
        return values.from_yaml(node, text)
    return values.Quoted(values.text_of(node)) if node.style else node.value
