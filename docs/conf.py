"""The site's configuration. Build it with `rlbp supplement`, or with `sphinx-build docs OUT`.

The pages are written to be read in the repository too, where the notebooks, figures and tables lie
beside docs/. Sphinx needs them inside it. So `gather` copies them in, and the links are adjusted.
"""

import base64
import dataclasses
import hashlib
import mimetypes
import re
import shutil
import sys
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import nbformat

import rlbp
from rlbp.compendium import files, manifest, verdicts
from rlbp.compendium.pages import with_section
from rlbp.publishing import gallery, sources

sys.path.insert(0, str(Path(__file__).parent))
import claims
import printed

project, html_title = "rlbp", f"rlbp {rlbp.__version__}"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
default_role = "literal"

myst_enable_extensions = ["amsmath", "dollarmath", "html_image"]
myst_dmath_double_inline = True  # as in JupyterLab, $$ needs no blank line before it
myst_heading_anchors = 3
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
nb_render_image_options = {"alt": "A figure, which the next paragraph describes"}

autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar, napoleon_use_rtype = True, False

# The site needs no network. MathJax's smaller script would fetch commands such as \boldsymbol.
mathjax_path = "tex-svg-full.js"
mathjax = metadata.distribution("sphinx-mathjax-offline").locate_file("sphinx-mathjax-offline")
html_static_path = ["_static", f"{mathjax}/static/mathjax/{mathjax_path}"]
html_extra_path = ["supplement.pdf"]
html_css_files = ["rlbp.css"]
html_search_scorer = str(Path(__file__).parent / "_static/scorer.js")
html_show_search_summary = html_copy_source = False  # no page in a folder may read another
html_theme = "sphinx_book_theme"
html_context = {"default_mode": "light"}  # the figures are drawn on white
html_theme_options = {
    "home_page_in_toc": True,
    "use_download_button": False,
    "footer_content_items": [],
    "navbar_persistent": [],
}

# The address of a picture, in Markdown or in HTML.
PICTURE = re.compile(r"""(!\[[^\]]*\]\(<?|<img\b[^>]*?\bsrc=["'])([^)>"']+?)(?=[)>"']|\s+")""")


def gather(app: Any) -> None:
    """Copy in our notebooks and results, and over them the reader's."""
    docs, notebooks = Path(app.srcdir), Path(app.config.notebooks)
    for name in ("figures", "data", "notebooks"):
        shutil.rmtree(docs / name, ignore_errors=True)  # the copies of an earlier build
    for name in ("figures", "data"):
        shutil.copytree(files.HOME / name, docs / name)
    for path in [*sources.shipped(), *notebooks.glob("*.ipynb")]:
        page = as_page(path, docs / "notebooks")
        files.write(docs / "notebooks" / path.name, nbformat.writes(page))

    theirs = manifest.Results(notebooks.parent)
    for name in theirs.entries:
        if name.startswith(("figures/", "data/")):
            files.write(docs / name, files.read(theirs.out / name))
    # Our other results of a notebook go too, if the reader has run that very notebook.
    rerun = {entry["notebook"] for entry in theirs.entries.values()}
    rerun &= {path.stem for path in notebooks.glob("*.ipynb")}
    entries = {k: e for k, e in manifest.read(files.HOME).items() if e["notebook"] not in rerun}
    entries |= theirs.entries
    files.write(docs / gallery.PATH, gallery.page(entries))
    app.env.verdicts = verdicts.collect(entries) + verdicts.earlier(theirs)
    if app.config.pdf:
        printed.build(docs, entries, app.env.verdicts)


def as_page(path: Path, folder: Path) -> Any:
    """Return a notebook with a title, and put the pictures of its text into this folder."""
    notebook = sources.read(path).notebook
    notebook.metadata.setdefault("language_info", {"name": "python"})
    if not (notebook.cells and notebook.cells[0].source.startswith("# ")):
        notebook.cells.insert(0, nbformat.v4.new_markdown_cell(f"# {path.stem}"))
    for cell in (cell for cell in notebook.cells if cell.cell_type == "markdown"):
        pasted = cell.pop("attachments", {})
        for opening, address in PICTURE.findall(cell.source):
            name = unquote(address).removeprefix("attachment:")
            if name in pasted:
                kind, text = next(iter(pasted[name].items()))
                content, suffix = base64.b64decode(text), mimetypes.guess_extension(kind)
            else:
                content, suffix = files.read(path.parent / name[:255]) or b"", Path(name).suffix
            if content:
                copy = f"{hashlib.sha256(content).hexdigest()[:16]}{suffix}"
                files.write(folder / copy, content)
                cell.source = cell.source.replace(opening + address, opening + copy)
    return notebook


def read_page(app: Any, name: str, source: list[str]) -> None:
    """Fill in the verdicts, and adjust the links that leave docs/ or enter it."""
    if "/" not in name:
        source[0] = with_section(source[0], "claims", claims.sections(app.env.verdicts))
        source[0] = re.sub(r"\]\(\.\./(?=figures/|data/|notebooks/)", "](", source[0])
    source[0] = source[0].replace("](../docs/", "](../")


def read_included(app: Any, path: Path, parent: str, source: list[str]) -> None:
    """Do the same for the README and the changelog."""
    text = with_section(source[0], "claims", claims.table(app.env.verdicts, "verdicts.md"))
    text = text.replace("](docs/", "](").replace("](CHANGELOG", "](changelog")
    source[0] = text.replace("](CITATION", "](../CITATION")


def hide_constructor(app: Any, what: str, name: str, thing: Any, *rest: Any) -> Any:
    """Leave out the signature of a result, which only a solver constructs."""
    return ("", None) if dataclasses.is_dataclass(thing) else None


def setup(app: Any) -> None:
    """Register the two options of `rlbp supplement`, and the functions above."""
    app.add_config_value("notebooks", str(files.NOTEBOOKS), "env")
    app.add_config_value("pdf", False, "env")
    app.connect("builder-inited", gather)
    app.connect("source-read", read_page)
    app.connect("include-read", read_included)
    app.connect("autodoc-process-signature", hide_constructor)
