"""Files of parameters, as `rlbp reproduce -f` takes them."""

import json
import sys
from pathlib import Path
from typing import Any

import yaml


def read_file(path: Path) -> dict[str, Any]:
    """Read YAML or JSON in any Unicode encoding. Values stay text, for each notebook to parse."""
    content = path.read_bytes()
    try:
        text = content.decode(json.detect_encoding(content))
        is_json = text.lstrip().startswith("{")
        values = yaml.load(text.replace("\t", " ") if is_json else text, yaml.BaseLoader) or {}
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not Unicode text; save it as UTF-8") from None
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict):
        raise ValueError(f"{path} must hold lines of the form `name: value`")
    if not values:
        print(f"rlbp: warning: {path} is empty, so it sets no parameter.", file=sys.stderr)
    return values
