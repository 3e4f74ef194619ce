"""Files of parameters, as `rlbp reproduce -f` takes them."""

import json
import sys
from pathlib import Path
from typing import Any

import yaml


class _Loader(yaml.BaseLoader):
    """Leaves every value as text, and notes the keys that a mapping repeats."""

    repeated: tuple[str, ...] = ()

    def construct_scalar(self, node: Any) -> str:
        # JSON escapes a character beyond 16 bits as two surrogates, which YAML leaves apart.
        return (
            str(super().construct_scalar(node)).encode("utf-16", "surrogatepass").decode("utf-16")
        )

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
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict):
        raise ValueError(f"{path} must hold lines of the form `name: value`")
    if not values:
        print(f"rlbp: warning: {path} is empty, so it sets no parameter.", file=sys.stderr)
    for key in loader.repeated:
        print(
            f"rlbp: warning: {path} sets {key} more than once. The last value counts.",
            file=sys.stderr,
        )
    return values
