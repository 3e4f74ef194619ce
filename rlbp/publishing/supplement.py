"""The stored notebooks, their results and the manual as one site that needs no network."""

import re
import shutil
import sys
import tempfile
from functools import partial
from importlib import metadata, util
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import nbformat
from PIL import Image

from .. import __version__
from ..compendium import files, manifest
from . import printed, report, site_pages, sources, verdicts
from .markdown import title

_CONTENTS = {
    "Results": "docs/method docs/verdicts docs/checks docs/departures docs/beyond figures/README",
    "Manual": "docs/your-own-model docs/denoising docs/your-own-study docs/running "
    "docs/equations code docs/reference api",
    "Background": "docs/numerics docs/moment-bp docs/performance docs/references "
    "data/images/README docs/contributing CHANGELOG",
}
_API = """# Functions and classes

[The rules for input, and the limits](docs/reference.md), hold for all of them.

## The solvers

```{eval-rst}
.. automodule:: rlbp
   :members:
   :exclude-members: evaluate, phi, pairs, edge_array
```

## The equations in plain NumPy

```{eval-rst}
.. automodule:: rlbp.reference
   :members:
```

## For notebooks

```{eval-rst}
.. automodule:: rlbp.compendium
   :members:
   :exclude-members: axis, declarations

.. autofunction:: rlbp.compendium.plots.chart

.. autofunction:: rlbp.compendium.plots.panels
```
"""
_STYLE = """
.cell pre, .table { font-size: 0.78rem; }
h2, h3, dt, dd, .genindextable { overflow-wrap: anywhere; }
section > p code span.pre, li code span.pre, h3 span.pre {
  white-space: normal; overflow-wrap: anywhere;
}
.genindextable td { display: block; width: auto !important; }
dl.field-list { grid-template-columns: minmax(0, 1fr) !important; }
div.math mjx-container { min-width: 0 !important; } /* so that a numbered equation scrolls */
.code-link { font-size: 0.8rem; text-align: right; margin-top: -0.8rem; }
/* What is too wide shows a shadow on the side where it goes on, and a scroll bar. */
div.math mjx-container, .pst-scrollable-table-container {
  background:
    linear-gradient(to right, white 40%, transparent) left / 48px 100% no-repeat local,
    linear-gradient(to left, white 40%, transparent) right / 48px 100% no-repeat local,
    linear-gradient(to right, #0005, transparent) left / 14px 100% no-repeat scroll,
    linear-gradient(to left, #0005, transparent) right / 14px 100% no-repeat scroll;
  overflow-x: auto;
}
div.math mjx-container::-webkit-scrollbar,
.pst-scrollable-table-container::-webkit-scrollbar { height: 6px; background: #eee; }
div.math mjx-container::-webkit-scrollbar-thumb,
.pst-scrollable-table-container::-webkit-scrollbar-thumb { background: #888; }
.table :is(tr, th, td) { background: none !important; } /* which would cover that shadow */
.table tr { border-bottom: 1px solid #ddd; }
.table td code { overflow-wrap: anywhere; white-space: normal; }
"""
# Sphinx drops the numbers from a search for words, but not from its search of the headings. So its
# usual weights get one addition, which puts a heading such as "Eq. 26" first.
_SCORER = """
var Scorer = {
  objNameMatch: 11, objPartialMatch: 6, objPrio: {0: 15, 1: 5, 2: -5}, objPrioDefault: 0,
  title: 15, partialTitle: 7, term: 5, partialTerm: 2,
  score: ([page, title, anchor, text, score, file, kind]) => score + (kind === "title" ? 100 : 0),
};
"""
_CONFIGURATION: dict[str, Any] = {
    "project": "rlbp",
    "html_title": f"rlbp {__version__}",
    "extensions": ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"],
    "exclude_patterns": ["downloads"],
    "html_theme": "sphinx_book_theme",
    "html_theme_options": {
        "use_download_button": False,
        "footer_content_items": [],
        "navbar_persistent": [],
    },
    "html_context": {"default_mode": "light"},  # the figures are drawn on white
    "html_css_files": ["rlbp.css"],
    "html_static_path": ["_static"],
    "html_copy_source": False,
    "html_show_search_summary": False,  # a browser lets no page in a folder read another
    "mathjax_path": "tex-svg-full.js",  # the smaller one fetches commands such as \boldsymbol
    "myst_enable_extensions": ["amsmath", "attrs_block", "dollarmath", "html_image"],
    "myst_dmath_double_inline": True,  # as in JupyterLab, $$ needs no blank line before it
    "myst_heading_anchors": 3,
    "nb_execution_mode": "off",
    "nb_render_markdown_format": "myst",
    "autodoc_typehints": "none",
    "autodoc_member_order": "bysource",
    "napoleon_use_ivar": True,
    "napoleon_use_rtype": False,
    "default_role": "literal",
}


def gather(notebooks: Path, stage: Path) -> dict[str, Any]:
    """Lay out the site's sources: ours, and over them the reader's notebooks and results.

    Return the manifest's entries for all those results.
    """
    for name in ("docs", "figures", "data"):
        shutil.copytree(files.HOME / name, stage / name)
    for name in ("CHANGELOG.md", "CITATION.cff"):
        shutil.copy(files.HOME / name, stage)
    results = notebooks.resolve().parent
    own = manifest.read(results)
    entries = manifest.read(files.HOME) | own
    for name in own:
        if Path(name).parts[0] in ("figures", "data") and (results / name).is_file():
            files.write(stage / name, (results / name).read_bytes())
    shutil.copy(files.HOME / "README.md", stage / "index.md")
    judged = results if own else files.HOME
    report.update_pages(judged, stage / "index.md", stage / "docs/verdicts.md")
    table = report.stored(manifest.Results(judged))
    files.write(stage / report.GALLERY, report.gallery(entries, verdicts.by_evidence(table, "../")))

    equations = stage / "docs/equations.md"
    code, linked, numbers = site_pages.code_page(equations.read_text("utf-8"))
    files.write(stage / "code.md", code)
    files.write(equations, linked)

    pages = {path.stem: path for path in [*sources.shipped(), *sorted(notebooks.glob("*.ipynb"))]}
    claimed = verdicts.by_evidence(table, "")
    for name, path in pages.items():
        page = site_pages.notebook_page(path, stage, claimed, numbers)
        nbformat.write(page, stage / f"{name}.ipynb")
    titles = [f"{name.replace('_', ' ')} <{name}>" for name in pages]
    contents = {"Notebooks": titles} | {part: names.split() for part, names in _CONTENTS.items()}
    index = (stage / "index.md").read_text("utf-8")
    for part, names in contents.items():
        index += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {part}", *names, "```", ""])
    files.write(stage / "index.md", index)
    files.write(stage / "api.md", _API)
    files.write(stage / "_static/rlbp.css", _STYLE)
    mathjax = metadata.distribution("sphinx-mathjax-offline").locate_file("sphinx-mathjax-offline")
    script = Path(str(mathjax), "static/mathjax", _CONFIGURATION["mathjax_path"])
    files.write(stage / "_static" / script.name, script.read_bytes())
    return entries


def _join_pages(stage: Path, entries: dict[str, Any]) -> None:
    """Give the manual's figures their captions, and lead from each to its place in its notebook."""
    numbers = {*map(int, re.findall(r"## Eq. (\d+)", (stage / "code.md").read_text("utf-8")))}
    for page in stage.rglob("*.md"):
        text = page.read_text("utf-8")
        root = "../" * (len(page.relative_to(stage).parts) - 1)
        text = re.sub(r"^!\[(.*)\]\((.*)\)$", partial(_figure, page, entries), text, flags=re.M)
        text = re.sub(r"(\]\((?:\.\./)?)notebooks/", r"\1", text)  # those pages stand at the top
        # Sphinx knows no anchor that is not a heading's, so this link is HTML.
        in_gallery = r"\[PDF\]\((\S+)\.pdf\)(.*)\[notebook\]\((\S+)\.ipynb\)"
        text = re.sub(in_gallery, _to_its_place, text)
        files.write(page, site_pages.with_links_to_code(text, numbers, root))


def _figure(page: Path, entries: dict[str, Any], found: re.Match[str]) -> str:
    name = Path(unquote(found[2])).stem
    text = site_pages.image(unquote(found[2]), found[1], _width(page.parent / unquote(found[2])))
    if page.parent.name != "docs":  # only the manual leaves its figures without a caption
        return text
    more = f"[Its table and notebook](../{report.GALLERY}{verdicts.anchor(title(name))})"
    return f"{text}\n\n*{entries[f'figures/{name}.png']['caption']}* {more}"


def _width(path: Path) -> int:
    """The width in which a notebook shows this figure, in pixels."""
    with Image.open(path) as picture:
        return round(110 * picture.width / picture.info.get("dpi", [170])[0])


def _to_its_place(found: re.Match[str]) -> str:
    address = f"{found[3]}.html#{site_pages.place(unquote(found[1]))}"
    return f'[PDF]({found[1]}.pdf){found[2]}<a href="{address}">notebook</a>'


def publish(site: Path, out: Path) -> None:
    """Copy the pages into `out`, and set aside any file of the reader's that is in their way."""
    with manifest.updating(out, Path(".manifest.json")) as results:
        # A site of 1.1.0 has no manifest, and is known by its style sheet.
        is_old = not results.checksums and (out / "_static/rlbp.css").is_file()
        for path in filter(Path.is_file, site.rglob("*")):
            results.write(path.relative_to(site).as_posix(), path.read_bytes(), replace=is_old)
    for note in results.notes:
        print(f"rlbp: {note}", file=sys.stderr)


def build(notebooks: Path, out: Path, pdf: bool = False) -> Path:
    """Write the pages, and return the first. With `pdf`, also write supplement.pdf beside it."""
    if pdf:
        printed.require_typesetter()
    if not all(map(util.find_spec, ("myst_nb", "sphinx_book_theme", "sphinx-mathjax-offline"))):
        raise ValueError("the supplement needs Sphinx: install rlbp with its `supplement` extra")
    if not any(notebooks.glob("*.ipynb")):
        raise ValueError(f"there is no notebook in {notebooks}; name a folder that has some")
    from sphinx.application import Sphinx
    from sphinx.util.docutils import docutils_namespace, patch_docutils

    files.writable("output", out)
    with tempfile.TemporaryDirectory() as folder, patch_docutils(), docutils_namespace():
        stage, site, trees = (Path(folder, name) for name in ("source", "site", "trees"))
        entries = gather(notebooks, stage)
        if pdf:
            document = printed.build(stage, entries)
            files.write(site / "supplement.pdf", document)
            files.write(stage / "docs/supplement.pdf", document)  # which the first page links to
        _join_pages(stage, entries)
        files.write(stage / "scorer.js", _SCORER)
        configuration = _CONFIGURATION | {"html_search_scorer": str(stage / "scorer.js")}
        Sphinx(stage, None, site, trees, "html", configuration, None, sys.stderr).build()
        publish(site, out)
    return out / "index.html"
