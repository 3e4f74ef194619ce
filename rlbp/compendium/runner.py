"""Execute a notebook with papermill, and publish its files only if it succeeds."""

import ast
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from . import files, manifest

_PROGRESS = re.compile(r"(\r[^\r\n]*)+\n?")


class NotebookFailed(Exception):
    pass


class _OwnKernel(AsyncKernelManager):
    """Runs this interpreter, whatever kernels are registered."""

    def __init__(self, **options: Any) -> None:
        super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)


@contextmanager
def _environment(**variables: str) -> Iterator[None]:
    before = os.environ.copy()
    os.environ.update(variables)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def normalise(notebook: Any, keep_injected: bool) -> str:
    """The notebook without what differs between runs: times, paths, ids and progress bars."""
    notebook.metadata = {key: notebook.metadata[key] for key in ("kernelspec",)}
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    cells = [
        cell
        for cell in notebook.cells
        if keep_injected or "injected-parameters" not in cell.metadata.get("tags", [])
    ]
    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
    for count, cell in enumerate((cell for cell in cells if cell.cell_type == "code"), 1):
        cell.execution_count = count
        outputs: list[Any] = []
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
            if output.get("name") and outputs and outputs[-1].get("name") == output.name:
                outputs[-1].text += output.text
            else:
                outputs.append(output)
        for output in outputs:
            if output.get("name") == "stdout":
                output.text = _PROGRESS.sub("", output.text)
        cell.outputs = [output for output in outputs if output.get("text") != ""]
    notebook.cells = cells
    return str(nbformat.writes(notebook)) + "\n"


def places_in(source: Path) -> dict[str, Any]:
    """What the notebook's own parameters cell says about where its results go."""
    cells = nbformat.read(source, 4).cells
    code = "\n".join(cell.source for cell in cells if "parameters" in cell.metadata.get("tags", []))
    places = {}
    for name, value in re.findall(r"^(profile|out|cache) *=(.*)", code, re.MULTILINE):
        try:
            places[name] = ast.literal_eval(value.strip())
        except (ValueError, SyntaxError):
            raise ValueError(f"parameter {name} in {source} must be plain text, or None") from None
    return places


def protect(source: Path, out: Path) -> None:
    """Refuse to replace a notebook that a reader may have edited."""
    stored = f"notebooks/{source.name}"
    target = out / stored
    foreign = target.exists() and stored not in manifest.read(out)
    if foreign and target.read_bytes() != source.read_bytes():
        raise ValueError(
            f"this would overwrite {target}. Name that file to run it, or change --out."
        )


def execute(source: Path, given: dict[str, Any], out: Path, cache: Path) -> None:
    """Write the notebook, its figures and its tables under `out`."""
    stored = f"notebooks/{source.name}"
    progress = os.environ.get("RLBP_PROGRESS", "live" if sys.stderr.isatty() else "log")
    with tempfile.TemporaryDirectory(prefix=".staging-", dir=out) as folder:
        staging = Path(folder).resolve()
        places = {"RLBP_RUN_OUT": str(staging), "RLBP_RUN_CACHE": str(cache.resolve())}
        try:
            with _environment(RLBP_PROGRESS=progress, **places):
                notebook = papermill.execute_notebook(
                    nbformat.read(source, 4),
                    None,
                    given,
                    kernel_name="python3",
                    kernel_manager_class=_OwnKernel,
                    shutdown_kernel="immediate",
                    extra_arguments=["--log-level=ERROR"],
                    progress_bar=False,
                    stdout_file=sys.stderr,
                )
        except papermill.PapermillExecutionError as error:
            raise NotebookFailed(
                f"{source.name} failed in cell [{error.exec_count}]: {error.ename}: {error.evalue}"
            ) from None
        except RuntimeError as error:  # the kernel died
            raise NotebookFailed(f"{source.name} was stopped: {error}") from None
        # A notebook that replaces its own source must keep its defaults for the next Run All.
        in_place = (out / stored).resolve() == source.resolve()
        files.write(staging / stored, normalise(notebook, keep_injected=not in_place))
        entries = manifest.read(staging)
        if entries:
            seconds = {Path(name).stem: entry["seconds"] for name, entry in entries.items()}
            totals = {"caption": "", "seconds": round(sum(seconds.values()), 2)}
            entries[stored] = next(iter(entries.values())) | totals
        names = {*entries, stored}
        for parent in {(out / name).parent for name in names}:
            files.writable("output", parent)
        for name in names:
            os.replace(staging / name, out / name)
        manifest.update(out, entries)
