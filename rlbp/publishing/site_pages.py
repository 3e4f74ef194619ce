"""Notebooks and the manual as pages of the site, with links between the evidence."""

import base64
import hashlib
import inspect
import itertools
import mimetypes
import pkgutil
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import nbformat

from ..compendium import files
from . import sources
from .markdown import saved_name
from .verdicts import anchor

# The address of a picture, in Markdown or in HTML.
_PICTURE = re.compile(r"""(!\[[^\]]*\]\(<?|<img\b[^>]*?\bsrc=["'])([^)>"']+?)(?=[)>"']|\s+")""")
_EQUATION_ROW = re.compile(r"^\| (\d[\d–, ]*) \| (.*?) \|(.*?\|.*?)\|", re.MULTILINE)
_NUMBERED = re.compile(r"(?:\\tag\{|\\qquad \()(\d+)[})]\$\$$", re.MULTILINE)


def place(name: str) -> str:
    """Return the label of the place in its notebook where a figure of this name is shown."""
    return "figure-" + (re.sub(r"[^a-z\d]+", "-", name.lower()).strip("-") or "0")


def image(path: str, alt: str, width: int) -> str:
    """Write a picture in MyST. Sphinx links one that has a width to its full size."""
    return f"```{{image}} {path}\n:alt: {alt!r}\n:width: {width}px\n```"


def notebook_page(path: Path, stage: Path, claimed: dict[str, str], equations: set[int]) -> Any:
    """Return a notebook with its parameters folded, and links to its files and its verdicts."""
    notebook = sources.read(path).notebook
    notebook.metadata.setdefault("language_info", {"name": "python"})
    if not (notebook.cells and notebook.cells[0].source.startswith("# ")):
        notebook.cells.insert(0, nbformat.v4.new_markdown_cell(f"# {path.stem}\n"))
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            text = _with_pictures(cell, path.parent, stage).replace("](../", "](")
            cell.source = with_links_to_code(text, equations, "")
        if sources.has_tag(cell, "parameters"):
            cell.metadata.tags.append("hide-input")
        outputs: list[Any] = cell.get("outputs", [])
        for output, following in itertools.pairwise([*outputs, nbformat.NotebookNode()]):
            data = output.get("data", {})
            if "text/markdown" in data:
                data["text/markdown"] = data["text/markdown"].replace("](../", "](")
            elif "image/png" in data:
                _show_figure(output, following.get("data", {}), stage, claimed)
    files.write(stage / "downloads" / path.name, path.read_bytes())
    download = f"{{download}}`Download this notebook <downloads/{path.name}>`"
    notebook.cells[0].source = notebook.cells[0].source.replace("\n", f"\n\n{download}\n", 1)
    return notebook


def _stored(content: bytes, suffix: str, stage: Path) -> str:
    name = f"pictures/{hashlib.sha256(content).hexdigest()[:16]}{suffix}"
    files.write(stage / name, content)
    return name


def _with_pictures(cell: Any, folder: Path, stage: Path) -> str:
    """A cell's text, once its pasted pictures and those beside its notebook are in the site."""
    attachments = cell.pop("attachments", {})

    def moved(found: re.Match[str]) -> str:
        name = unquote(found[2]).removeprefix("attachment:")
        if name in attachments:
            kind, text = next(iter(attachments[name].items()))
            suffix = mimetypes.guess_extension(kind) or ".png"
            return found[1] + _stored(base64.b64decode(text), suffix, stage)
        if ":" not in name and (content := files.read(folder / name)):
            return found[1] + _stored(content, Path(name).suffix, stage)
        return found[0]

    return _PICTURE.sub(moved, cell.source)


def _show_figure(output: Any, following: Any, stage: Path, claimed: dict[str, str]) -> None:
    """Let a figure enlarge. If `Run.save` made it, add links to the caption that follows it."""
    shown = output.metadata.pop("image/png", {})
    png = base64.b64decode(output.data["image/png"])
    width = shown.get("width") or int.from_bytes(png[16:20])  # which is where a PNG states it
    text = image(_stored(png, ".png", stage), shown.get("alt", "A figure"), width)
    caption = following.get("text/markdown", "")
    if shown.get("alt") and (name := saved_name(caption)):
        output.metadata["figure"] = name  # by which the PDF finds it
        text = f'<div id="{place(name)}"></div>\n\n{text}'
        made = {"PDF": f"figures/{name}.pdf", "table": f"data/results/{name}.csv"}
        links = [f"[{kind}]({quote(to)})" for kind, to in made.items() if (stage / to).is_file()]
        links += [claimed[name]] if name in claimed else []
        caption = caption if caption.startswith("**Fig. ") else shown["alt"]
        following["text/markdown"] = f"{caption} {' · '.join(links)}"
    output.data = {"text/markdown": text}


def with_links_to_code(text: str, equations: set[int], root: str) -> str:
    """Follow each numbered equation that has code by a link to it."""

    def linked(found: re.Match[str]) -> str:
        link = f"\n\n{{.code-link}}\n[The code of Eq. {found[1]}]({root}code.md#eq-{found[1]})"
        return found[0] + link * (int(found[1]) in equations)

    return _NUMBERED.sub(linked, text)


def code_page(table: str) -> tuple[str, str, set[int]]:
    """From the manual's table of equations, make the page of their code.

    Return that page, the table with links into it, and the numbers of the equations.
    """
    sections: dict[int, str] = {}
    listings: dict[str, str] = {}

    def linked(row: re.Match[str]) -> str:
        ends = [*map(int, re.findall(r"\d+", row[1]))]
        plain, fast = (re.findall(r"`(.+?)`", cell) for cell in row[3].split("|"))
        names = {name: f"reference.{name}" for name in plain} | {name: name for name in fast}
        links = {name: f"[`{name}`](../code.md{anchor(full)})" for name, full in names.items()}
        listings.update({full: _listing(full) for full in names.values()})
        for number in range(ends[0], ends[-1] + 1):
            where = ", ".join(links.values()).replace("../code.md", "")
            sections[number] = f"## Eq. {number}\n\nIt gives {row[2]}. Its code is {where}."
            sections[number] += f"\n\n{_listing(next(iter(names.values())))}"
        cells = re.sub(r"`(.+?)`", lambda name: links[name[1]], row[3])
        return f"| [{row[1]}](../code.md#eq-{ends[0]}) | {row[2]} |{cells}|"

    table = _EQUATION_ROW.sub(linked, table)
    parts = ["# The code of each equation", *sections.values(), "## The functions"]
    parts += [f"### `{name}`\n\n{listing}" for name, listing in sorted(listings.items())]
    return "\n\n".join(parts), table, {*sections}


def _listing(name: str) -> str:
    """The source of a function or class of rlbp, without the long parts of its docstring."""
    function = pkgutil.resolve_name(f"rlbp:{name}")
    source = inspect.getsource(getattr(function, "py_func", function))  # numba wraps a kernel
    source = re.sub(r'\n\n +(Parameters|Attributes)\n.*?"""', '"""', source, count=1, flags=re.S)
    return f"```python\n{source}```"
