"""`rlbp supplement`, which runs Sphinx on docs/. The site itself is defined by docs/conf.py."""

import shutil
import subprocess
import sys
import tempfile
from importlib import resources, util
from pathlib import Path

from ..compendium import files, manifest
from . import sources


def build(notebooks: Path, out: Path, pdf: bool = False) -> Path:
    """Write the pages, and return the first. With `pdf`, also write supplement.pdf beside it."""
    if pdf and not (shutil.which("pandoc") and shutil.which("typst")):
        raise ValueError("the PDF needs two programs: conda install -c conda-forge pandoc typst")
    if not all(map(util.find_spec, ("myst_nb", "sphinx_book_theme", "sphinx-mathjax-offline"))):
        raise ValueError("the supplement needs Sphinx: install rlbp with its `supplement` extra")
    manifest.read(notebooks.resolve().parent)  # Sphinx would bury this refusal, and the next
    if not [*map(sources.read, notebooks.glob("*.ipynb"))]:
        raise ValueError(f"there is no notebook in {notebooks}; name a folder that has some")
    files.writable("output", out)
    with tempfile.TemporaryDirectory() as folder:
        # Sphinx writes beside its sources, so it gets a copy of them and of what they include.
        shutil.copytree(files.HOME / "docs", Path(folder, "docs"))
        for name in ("README.md", "CHANGELOG.md", "CITATION.cff"):
            shutil.copy(files.HOME / name, folder)
        reference = resources.files("rlbp").joinpath("reference.py").read_bytes()
        files.write(Path(folder, "rlbp/reference.py"), reference)
        sphinx = [sys.executable, "-m", "sphinx", "--quiet", "--doctree-dir", f"{folder}/trees"]
        options = ["-D", f"notebooks={notebooks.resolve()}", "-D", f"pdf={int(pdf)}"]
        if subprocess.call([*sphinx, *options, f"{folder}/docs", f"{folder}/site"]):
            raise ValueError(f"Sphinx failed, as it says above. {out} is unchanged.")
        publish(Path(folder, "site"), out)
    return out / "index.html"


def publish(site: Path, out: Path) -> None:
    """Copy the pages into `out`, and set aside any file of the reader's that is in their way."""
    with manifest.updating(out, Path(".manifest.json")) as results:
        for path in filter(Path.is_file, site.rglob("*")):
            results.write(path.relative_to(site).as_posix(), path.read_bytes())
    for note in results.notes:
        print(f"rlbp: {note}", file=sys.stderr)
