"""The supplement as one PDF, which pandoc and Typst set from the pages of the site."""

import re
import subprocess
from pathlib import Path
from typing import Any

import claims
from PIL import Image

import rlbp
from rlbp.compendium.pages import heading, with_section

SCALE = 0.86  # of a figure, so that two of the largest fit on a page with their captions
EVIDENCE = ["starts", "metastable", "information_bound", "marginals", "mean_field_convergence"]
FRONT = f"""---
title: "Replica BP: a replication of Yasuda, Kataoka and Tanaka (2015)"
date: rlbp {rlbp.__version__}
papersize: a4
fontsize: 10pt
margin: {{x: 2cm, y: 2.2cm}}
page-numbering: "1"
header-includes: |
  ```{{=typst}}
  #set document(date: none)
  #set table(inset: 4pt, stroke: (x, y) => (bottom: 0.4pt + gray))
  #show table: set text(size: 8.5pt)
  #show table: set par(justify: false)
  #show table.cell: set align(left)
  #show table.cell.where(y: 0): strong
  #show heading: set block(above: 1.5em, below: 0.8em)
  #show figure: set block(breakable: true)
  ```
---"""


def figure(docs: Path, name: str, caption: str) -> str:
    """Return a figure with its caption, kept together on one page."""
    with Image.open(docs / f"figures/{name}.png") as picture:
        inches = SCALE * picture.width / picture.info["dpi"][0]
    image = f'#align(center, image("figures/{name}.png", width: {inches:.2f}in))'
    opening = f"#block(breakable: false, above: 1.5em, below: 1.5em)[{image}\n#text(9pt)["
    return (
        f"```{{=typst}}\n{opening}\n```\n\n**{heading(name)}.** {caption}\n\n```{{=typst}}\n]]\n```"
    )


def source(docs: Path, entries: dict[str, Any], found: claims.Verdicts) -> str:
    """Return the whole document in Markdown, with the captions of these manifest entries."""

    def page(name: str) -> str:
        return (docs / f"{name}.md").read_text("utf-8")

    def readme(name: str) -> str:
        text = with_section(page("../README"), "claims", claims.table(found, ""))
        return re.split(f"<!-- /?{name} -->", text)[1]

    def figures(names: list[str]) -> list[str]:
        shown = {name: entries.get(f"figures/{name}.png") for name in names}
        return [figure(docs, name, entry["caption"]) for name, entry in shown.items() if entry]

    parts = [
        FRONT,
        readme("about"),
        readme("findings"),
        with_section(page("verdicts"), "claims", claims.sections(found)),
        page("method"),
        "# The paper's figures",
        *figures([f"fig{number:02}" for number in range(1, 20)]),
        "# Further evidence",
        *figures(EVIDENCE),
        page("departures"),
        "# How to rerun it",
        readme("rerun"),
        page("references").partition("## For the numerics")[0],
    ]
    text = re.sub(r"\[([^\[\]]+)\]\((?!http)[^()\s]+\)", r"\1", "\n\n".join(parts))  # other pages
    text = re.sub(r"(Fig|Eq)s?\. \d|[α-ω] = \d", lambda m: m[0].replace(" ", "\xa0"), text)
    return text.replace(r"\thinspace", r"\,")  # GitHub knows only the first, and pandoc the second


def build(docs: Path, entries: dict[str, Any], found: claims.Verdicts) -> None:
    """Write supplement.pdf into this folder."""
    pandoc = [
        "pandoc",
        "--from=markdown-citations",
        "--to=typst",
        "--standalone",
        "--columns=10000",  # so that Typst, and not pandoc, chooses the widths in a table
        "--fail-if-warnings",
    ]
    typeset = subprocess.check_output(pandoc, input=source(docs, entries, found).encode())
    subprocess.run(["typst", "compile", "-", "supplement.pdf"], input=typeset, cwd=docs, check=True)
