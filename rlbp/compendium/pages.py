"""Markdown that is generated: a notebook's prose and tables."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import Markdown, display

from . import files


def plain(text: object) -> str:
    """Escape a reader's words, so that Markdown shows them literally.

    Parameters
    ----------
    text : object
        The words, such as a file's name that is to go into a caption.

    Returns
    -------
    str
        The same words in Markdown.

    Examples
    --------
    >>> from rlbp.compendium import plain
    >>> plain("a*b")
    'a&#42;b'
    """
    # JupyterLab finds math before it reads Markdown, so a dollar needs an element of its own.
    # An underscore between letters or digits has no meaning in Markdown.
    special = r"[\\`*\[\]<>&|#~]|(?<![^\W_])_|_(?![^\W_])"
    escaped = re.sub(special, lambda match: f"&#{ord(match[0])};", str(text))
    return escaped.replace("$", "<span>&#36;</span>").replace("\n", " ")


def heading(name: str) -> str:
    """Return the Markdown that opens a caption: "Fig. 4" for fig04, and otherwise the name."""
    return f"Fig. {int(name[3:])}" if re.fullmatch(r"fig\d\d", name) else plain(name)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Write a table in Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def with_section(page: str, name: str, content: str) -> str:
    """Return the page with this content between <!-- name --> and <!-- /name -->."""
    return re.sub(f"(?s)(?<=<!-- {name} -->\n).*(?=\n<!-- /{name} -->)", lambda _: content, page)


def replace_section(path: Path, name: str, content: str) -> None:
    """Rewrite that section of a file."""
    files.write(path, with_section(path.read_text("utf-8"), name, content))


def say(text: str) -> None:
    """Show a paragraph in a notebook. Use it for prose whose numbers come from the results.

    Parameters
    ----------
    text : str
        The paragraph, in Markdown.

    Examples
    --------
    >>> from rlbp.compendium import say
    >>> say(f"The gap is **{0.0054:.3f}**.")
    <IPython.core.display.Markdown object>
    """
    display(Markdown(text))


def show(table: pd.DataFrame, digits: int = 4) -> None:
    """Show a small table in a notebook, without its index.

    Parameters
    ----------
    table : DataFrame
        The table.
    digits : int, default 4
        The significant digits of each float.

    Examples
    --------
    >>> import pandas as pd
    >>> from rlbp.compendium import show
    >>> show(pd.DataFrame({"J": [0.2, 0.5], "f": [-1.102484, -1.277915]}), digits=3)
    <IPython.core.display.Markdown object>
    """

    def cell(value: Any) -> str:
        if isinstance(value, list):
            return ", ".join(map(cell, value))
        return f"{value:.{digits}g}" if isinstance(value, float) else plain(value)

    rows = ([*map(cell, row)] for row in table.itertuples(index=False))
    say(markdown_table([plain(name) for name in table.columns], rows))
