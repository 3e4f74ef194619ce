"""The notebooks that a command names, and what each declares, read without running it."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
from IPython.core.inputtransformer2 import TransformerManager

from ..compendium import files, parameters

INJECTED_TAG = "injected-parameters"  # papermill's tag for the cell with the given values


@dataclass(frozen=True)
class Source:
    """A notebook, and the parameters that it declares."""

    path: Path
    content: bytes  # of the file, when it was read
    notebook: Any
    cell: str  # those tagged `parameters`, joined
    earlier: dict[str, Any]  # the values that an earlier run injected
    declared: dict[str, parameters.Parameter]  # with the built-in ones, if it makes a Run
    makes_run: bool  # whether it makes a Run, and so understands the built-in parameters


def has_tag(cell: Any, tag: str) -> bool:
    """Tell whether a cell has this tag."""
    return tag in cell.metadata.get("tags", [])


def python_of(cell: Any) -> str:
    """Return a cell's source as plain Python, in which IPython's magics are calls."""
    return str(TransformerManager().transform_cell(cell.source))


def shipped() -> list[Path]:
    """List the notebooks that come with the package."""
    return sorted(files.NOTEBOOKS.glob("[0-9][0-9]_*.ipynb"))


def find(choice: str) -> Path:
    """Find a notebook by its path, or a shipped one by its name or number."""
    if Path(choice).suffix == ".ipynb" and Path(choice).expanduser().is_file():
        return Path(choice).expanduser()
    for path in shipped():
        name = path.stem
        if choice.removesuffix(".ipynb") in (name, name[:2], name[1], name[3:]):
            return path
    names = ", ".join(path.stem for path in shipped())
    raise ValueError(f"{choice} is not one of the notebooks ({names}), nor an .ipynb file")


def read(path: Path) -> Source:
    """Read a notebook and its parameters cell, and refuse a misspelt line in that cell."""
    content = path.read_bytes()
    try:
        with warnings.catch_warnings(action="ignore"):  # about cell ids, which it supplies
            notebook = nbformat.reads(content.decode("utf-8-sig"), 4)
        code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    except (ValueError, AttributeError, TypeError, nbformat.ValidationError):
        raise ValueError(f"{path} is not a Jupyter notebook, or is damaged") from None
    tagged = [cell for cell in code if has_tag(cell, "parameters")]
    cell = "".join(map(python_of, tagged))
    injected = "".join(python_of(cell) for cell in code if has_tag(cell, INJECTED_TAG))
    other_code = "\n".join(other.source for other in code if other not in tagged)
    makes_run = "compendium" in other_code and bool(re.search(r"\bRun\(", other_code))
    try:
        declared = parameters.declare(parameters.BUILT_IN + cell if makes_run else cell)
        earlier = {name: value for name, value, _ in parameters.assignments(injected)}
    except SyntaxError as error:
        raise ValueError(f"the parameters cell of {path} is not Python: {error.msg}") from None
    for name in parameters.lookalikes(cell):
        if len(re.findall(rf"\b{name}\b", cell + other_code)) == 1:  # nothing reads it
            parameters.require_known([name], [key for key in declared if declared[key].rule])
    earlier = {name: value for name, value in earlier.items() if value is not parameters.COMPUTED}
    return Source(path, content, notebook, cell, earlier, declared, makes_run)
