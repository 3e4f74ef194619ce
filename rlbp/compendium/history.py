"""Find the parameters cell among the cells that a kernel has run. It never sees their tags."""

import re
from contextlib import suppress
from typing import Any

from .parameters import assignments

INJECTED_HEADING = "# Parameters\n"  # how papermill begins the cell that it adds
REMEMBERED = "_rlbp_parameters"  # the variable that keeps the names from one Run to the next


def _names(source: str) -> set[str]:
    """What a cell sets, unless it is one that makes a Run."""
    with suppress(SyntaxError):
        if not re.search(r"^[^#\n]*\bRun\(", source, re.MULTILINE):
            return {name for name, _, _ in assignments(source)}
    return set()


def parameters_cell(variables: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return the source of the parameters cell, and the values that papermill has set after it.

    The cell must be found in IPython's list `In` of the cells that were run. The first of these
    rules that applies decides:

    1. If a Run was made before, it is the latest cell that sets over half of the names that the
       parameters cell had then. So a reader may edit and rerun cells in any order.
    2. Under papermill, it is the cell before the one that papermill injected.
    3. It is the latest cell that sets any name.
    """
    cells = [source for source in variables.get("In", []) if _names(source)]
    # The first cell is never papermill's, even if a reader has given it the same heading.
    injected = [k for k, source in enumerate(cells) if k and source.startswith(INJECTED_HEADING)]
    written = [k for k in range(len(cells)) if k not in injected]

    earlier_names = variables.get(REMEMBERED, set())
    by_rule_1 = [
        k for k in written if len(_names(cells[k]) & earlier_names) > len(earlier_names) / 2
    ]
    by_rule_2 = [k - 1 for k in injected]
    found = max(by_rule_1 or by_rule_2 or written, default=None)

    cell = "" if found is None else cells[found]
    variables[REMEMBERED] = _names(cell)
    given = [name for k in injected if k - 1 == found for name in _names(cells[k])]
    return cell, {name: variables[name] for name in given}
