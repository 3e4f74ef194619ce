"""The stored notebooks, their results and the manual as one site that needs no network."""

import html
import re
import shutil
import sys
import tempfile
from importlib import metadata, util
from pathlib import Path
from typing import Any
from urllib.parse import quote

import nbformat

from .. import __version__
from ..compendium import files, manifest
from ..compendium.pages import saved_name
from . import printed, report, sources

_CONTENTS = {
    "Results": "docs/method docs/verdicts docs/departures docs/beyond figures/README",
    "Manual": "docs/your-own-model docs/denoising docs/your-own-study docs/running "
    "docs/equations docs/reference api",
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
h2, dt, dd, .genindextable { overflow-wrap: anywhere; }
section > p code span.pre, li code span.pre { white-space: normal; overflow-wrap: anywhere; }
.genindextable td { display: block; width: auto !important; }
dl.field-list { grid-template-columns: minmax(0, 1fr) !important; }
div.math mjx-container { min-width: 0 !important; } /* so that a numbered equation scrolls */
"""
_CONFIGURATION = {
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
    "mathjax_path": "tex-svg.js",
    "myst_enable_extensions": ["dollarmath"],
    "myst_heading_anchors": 3,
    "nb_execution_mode": "off",
    "nb_render_markdown_format": "myst",
    "autodoc_typehints": "none",
    "autodoc_member_order": "bysource",
    "napoleon_use_ivar": True,
    "napoleon_use_rtype": False,
    "default_role": "literal",
}


def _page(path: Path, stage: Path) -> Any:
    """A notebook with its parameters folded, and with links to its own file and its figures'."""
    notebook = sources.read(path).notebook
    notebook.metadata.setdefault("language_info", {"name": "python"})
    if not (notebook.cells and notebook.cells[0].source.startswith("# ")):
        notebook.cells.insert(0, nbformat.v4.new_markdown_cell(f"# {path.stem}\n"))
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = cell.source.replace("](../", "](")
        if "parameters" in cell.metadata.get("tags", []):
            cell.metadata.tags.append("hide-input")
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data and (shown := output.metadata.get("image/png", {})).get("alt"):
                # Sphinx would drop the alt text of the image, but it leaves HTML alone.
                attributes = " ".join(f'{k}="{html.escape(str(v))}"' for k, v in shown.items())
                png = data.pop("image/png")
                data["text/html"] = f'<img src="data:image/png;base64,{png}" {attributes}>'
            if name := saved_name(data.get("text/markdown", "")):
                made = {"PDF": f"figures/{name}.pdf", "table": f"data/results/{name}.csv"}
                links = [f"[{k}]({quote(to)})" for k, to in made.items() if (stage / to).is_file()]
                data["text/markdown"] += " " + " · ".join(links)
    files.write(stage / "downloads" / path.name, path.read_bytes())
    download = f"{{download}}`Download this notebook <downloads/{path.name}>`"
    notebook.cells[0].source = notebook.cells[0].source.replace("\n", f"\n\n{download}\n", 1)
    return notebook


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
    if own:
        for name in own:
            if Path(name).parts[0] in ("figures", "data") and (results / name).is_file():
                files.write(stage / name, (results / name).read_bytes())
        files.write(stage / report.GALLERY, report.gallery(entries))
        report.update_pages(results, stage / "docs/verdicts.md")

    pages = {path.stem: path for path in [*sources.shipped(), *sorted(notebooks.glob("*.ipynb"))]}
    for name, path in pages.items():
        nbformat.write(_page(path, stage), stage / f"{name}.ipynb")
    titles = [f"{name.replace('_', ' ')} <{name}>" for name in pages]
    contents = {"Notebooks": titles} | {part: names.split() for part, names in _CONTENTS.items()}
    index = (files.HOME / "README.md").read_text("utf-8")
    for part, names in contents.items():
        index += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {part}", *names, "```", ""])
    files.write(stage / "index.md", index)
    files.write(stage / "api.md", _API)
    for page in stage.rglob("*.md"):  # a notebook's page stands at the top
        files.write(page, re.sub(r"(\]\((?:\.\./)?)notebooks/", r"\1", page.read_text("utf-8")))
    files.write(stage / "_static/rlbp.css", _STYLE)
    mathjax = metadata.distribution("sphinx-mathjax-offline").locate_file("sphinx-mathjax-offline")
    script = Path(str(mathjax), "static/mathjax/tex-svg.js")
    files.write(stage / "_static/tex-svg.js", script.read_bytes())
    return entries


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
        Sphinx(stage, None, site, trees, "html", dict(_CONFIGURATION), None, sys.stderr).build()
        publish(site, out)
    return out / "index.html"
