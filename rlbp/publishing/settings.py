"""Files of parameters, as `rlbp reproduce -f` takes them."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from ..compendium import validators
from ..support import checks


class _Loader(validators.TextLoader):
    """Notes the keys that a mapping repeats, and keeps a Python literal as it was written."""

    repeated: tuple[str, ...] = ()

    def construct_document(self, node: Any) -> Any:
        return super().construct_object(node, deep=True)  # only the values may stay text

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        # YAML has no tuples or sets, and would cut (0, 1) in two. Its own escapes are left to it.
        if getattr(node, "flow_style", False):
            text = node.start_mark.buffer[node.start_mark.index : node.end_mark.index]
            if re.search("[({]", text) and "\\" not in text:
                with suppress(ValueError):
                    validators.literal(text)
                    return text
        return super().construct_object(node, deep)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        self.repeated += tuple(key for k, key in enumerate(keys) if key in keys[:k])
        return super().construct_mapping(node, deep)


def read_file(path: Path) -> dict[str, Any]:
    """Read YAML or JSON in any Unicode encoding. Values stay text, for each notebook to parse."""
    content = path.read_bytes()
    try:
        text = content.decode(json.detect_encoding(content))
        is_json = text.lstrip().startswith("{")
        loader = _Loader(text.replace("\t", " ") if is_json else text)
        values = loader.get_single_data() or {}
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not Unicode text; save it as UTF-8") from None
    except yaml.YAMLError as error:
        hint = ""
        if "escape" in str(error):
            hint = " Write a Windows path with /, or without quotes."
        elif "flow" in str(error) and "(" in text:
            hint = " If a value holds a tuple, put the whole value in double quotes."
        problem = " ".join(str(error).split())
        raise ValueError(f"{path} is not valid YAML: {problem}{hint}") from None
    if not isinstance(values, dict):
        raise ValueError(f"{path} must hold lines of the form `name: value`")
    if not values:
        checks.warn(f"{path} is empty, so it sets no parameter.")
    for key in loader.repeated:
        checks.warn(f"{path} sets {key} more than once. The last value counts.")
    return {str(name): value for name, value in values.items()}
