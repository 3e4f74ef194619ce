"""The supplement as one PDF, which pandoc and Typst set from the pages of the site."""

import itertools
import json
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from PIL import Image

from .. import __version__
from ..compendium.pages import heading
from .claims import ANSWERED_BY
from .markdown import section, title

PROGRAMS = ("pandoc", "typst")
VERSIONS = "pandoc 3.12 and Typst 0.15 work together. pandoc 3.8 is too old for that Typst."
_STYLE = """
#set document(date: none)
#set table(inset: 4pt, stroke: (x, y) => (bottom: 0.4pt + gray))
#show table: set text(size: 8.5pt)
#show heading: set block(above: 1.5em, below: 0.8em)
#show table: set par(justify: false)
#show table.cell: set align(left)
#show table.cell.where(y: 0): strong
#show figure: set block(breakable: true)
"""
_SETTINGS = {
    "title": "Replica BP: a replication of Yasuda, Kataoka and Tanaka (2015)",
    "date": f"rlbp {__version__}",
    "papersize": "a4",
    "fontsize": "10pt",
    "margin": {"x": "2cm", "y": "2.2cm"},
    "page-numbering": "1",
}
SCALE = 0.86  # of a figure, so that two of the largest fit on a page with their captions


def require_typesetter() -> None:
    """Say what to install, if a program is missing."""
    if missing := [name for name in PROGRAMS if not shutil.which(name)]:
        raise ValueError(
            f"the PDF needs {' and '.join(missing)} on the PATH. Install with: conda install "
            f"-c conda-forge {' '.join(missing)}. {VERSIONS}"
        )


def _typst(code: str) -> str:
    return f"```{{=typst}}\n{code}\n```"


def _figure(stage: Path, name: str, caption: str) -> str:
    """A figure with its caption, kept together on one page."""
    with Image.open(stage / f"figures/{name}.png") as picture:
        inches = SCALE * picture.width / picture.info["dpi"][0]
    image = f'#align(center, image("figures/{name}.png", width: {inches:.2f}in))'
    opening = _typst(f"#block(breakable: false, above: 1.5em, below: 1.5em)[{image}\n#text(9pt)[")
    return "\n\n".join([opening, caption, _typst("]]")])


def _papers_figures(stage: Path) -> Iterator[str]:
    """Each figure before its notebook's further checks, and the paragraphs tagged as findings."""
    for notebook in dict.fromkeys(ANSWERED_BY.values()):
        for cell in nbformat.read(stage / f"{notebook}.ipynb", 4).cells:
            if "finding" in cell.metadata.get("tags", []):
                yield "**What we find.** " + cell.source.partition("\n\n")[0]
            if "## Further checks" in cell.source:
                break
            for output in cell.get("outputs", []):
                if name := output.get("metadata", {}).get("figure"):
                    yield f"![](figures/{name}.png)"


def source(stage: Path, entries: dict[str, Any]) -> str:
    """Return the whole document in Markdown, with the captions of these manifest entries."""

    def page(name: str) -> str:
        return (stage / f"docs/{name}.md").read_text("utf-8")

    def readme(name: str) -> str:
        return section(stage / "index.md", name)[1]

    parts = [
        "# Summary",
        readme("about"),
        readme("findings"),
        _typst("#outline(depth: 1)\n#pagebreak()"),
        page("method"),
        _typst("#pagebreak(weak: true)"),
        "# The paper's figures",
        "The default parameters are the paper's where it states them, and each caption gives them.",
        *_papers_figures(stage),
        re.sub(r"<!-- main -->.*<!-- /main -->", "", page("verdicts"), flags=re.S),
        *map(page, ("checks", "departures", "beyond")),
        "# How to rerun it",
        readme("rerun"),
        page("references").partition("## For the numerics")[0],
    ]
    further = itertools.count(1)
    labels: dict[str, str] = {}  # by a figure's title in the gallery

    def typeset(image: re.Match[str]) -> str:
        name = image[1]
        label = heading(name) if heading(name).startswith("Fig.") else f"Fig. S{next(further)}"
        labels[title(name)] = label
        return _figure(stage, name, f"**{label}.** {entries[f'figures/{name}.png']['caption']}")

    text = re.sub(r"!\[.*?\]\((?:\.\./)?figures/(.+?)\.png\)", typeset, "\n\n".join(parts))
    text = re.sub(r"\[([^\[\]]+)\]\(\S*figures/README.md#\S+?\)", lambda m: labels[m[1]], text)
    # A verdict becomes one paragraph. It names its tables only if it has no figure.
    text = re.sub(r"(Fig\. S?\d+)( · \[\w+\.csv\]\(\S+\))+", r"\1", text)
    text = re.sub(r"### (\w+ \d+)\n\n(.*)\n\n(.*)\n\n(.*)", r"**\1.** \2 \3 See \4.", text)
    text = re.sub(r"\[([^\[\]]+)\]\((?!http)[^()\s]+\)", r"\1", text)  # links to other pages
    text = text.replace(" · ", ", ")
    return text.replace(r"\thinspace", r"\,")  # GitHub knows only the first, and pandoc the second


def build(stage: Path, entries: dict[str, Any]) -> bytes:
    """Typeset the site's sources in this folder, and return the PDF."""
    (stage / "style.typ").write_text(_STYLE)
    (stage / "settings.json").write_text(json.dumps(_SETTINGS))
    command = [
        "pandoc",
        "--from=markdown-citations-implicit_figures",
        "--standalone",
        "--columns=10000",  # so that Typst, and not pandoc, chooses the widths in a table
        "--fail-if-warnings",
        "--metadata-file=settings.json",
        "--include-in-header=style.typ",
        "--output=supplement.typ",
    ]
    unbreakable = r"(Fig|Eq)s?\. \d|[α-ω] = \d"
    text = re.sub(unbreakable, lambda m: m[0].replace(" ", "\xa0"), source(stage, entries))
    _run(command, stage, text)
    _run(["typst", "compile", "supplement.typ"], stage)
    return (stage / "supplement.pdf").read_bytes()


def _run(command: list[str], folder: Path, text: str = "") -> None:
    result = subprocess.run(command, cwd=folder, input=text, capture_output=True, encoding="utf-8")
    if result.returncode:
        raise ValueError(
            f"{command[0]} could not make the PDF: {result.stderr.strip()}\n{VERSIONS}"
        )
