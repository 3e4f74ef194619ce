"""Execute a notebook with papermill, and publish its files only if it succeeds."""

import copy
import json
import logging
import os
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from ..compendium import files, history, manifest, parameters, run, validators
from . import report
from .sources import INJECTED, Source, has_tag, python_of

_PROGRESS = re.compile(r"(\r[^\r\n]*)+\n?")
_WIDGETS = "application/vnd.jupyter.widget-state+json"


@dataclass(frozen=True)
class Job:
    """A notebook to run, with its checked parameters."""

    source: Source
    values: dict[str, Any]  # of every parameter
    injected: dict[str, Any]  # those that are written into the notebook
    settings: dict[str, Any]  # those that its Run gets besides
    out: Path

    @property
    def stored(self) -> str:
        """Where the executed notebook goes, relative to `out`."""
        return f"notebooks/{self.source.path.name}"


def _own_kernel(variables: dict[str, str]) -> type[AsyncKernelManager]:
    """A kernel that runs this interpreter, whatever is registered, with these variables set."""

    class OwnKernel(AsyncKernelManager):
        def __init__(self, **options: Any) -> None:
            super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            await super().start_kernel(**options, env=os.environ | variables)

    return OwnKernel


def normalize(notebook: Any, keep_injected: bool) -> str:
    """Write the notebook without what differs between runs: times, paths, ids and progress bars."""
    notebook.metadata.pop("papermill", None)
    # What is shown inside a widget is stored in the widgets' state, and not in its cell.
    for widget in notebook.metadata.get("widgets", {}).get(_WIDGETS, {}).get("state", {}).values():
        if widget["model_name"] == "OutputModel":
            widget["state"]["outputs"] = _without_progress(widget["state"].get("outputs", []))
    notebook.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    cells = [cell for cell in notebook.cells if keep_injected or not has_tag(cell, INJECTED)]
    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"
        dropped = {"papermill", "execution"} | (set() if cell.metadata.get("tags") else {"tags"})
        cell.metadata = {key: value for key, value in cell.metadata.items() if key not in dropped}
    for count, cell in enumerate((cell for cell in cells if cell.cell_type == "code"), 1):
        cell.execution_count = count
        cell.outputs = _without_progress(cell.outputs)
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
    notebook.cells = cells
    return str(nbformat.writes(notebook)) + "\n"


def _without_progress(outputs: list[Any]) -> list[Any]:
    joined: list[Any] = []  # with consecutive pieces of one stream as one
    for output in outputs:
        if output.get("name") and joined and joined[-1].get("name") == output["name"]:
            joined[-1]["text"] += output["text"]
        else:
            joined.append(output)
    for output in joined:
        if output.get("name") == "stdout":
            output["text"] = _PROGRESS.sub("", output["text"])
    return [output for output in joined if output.get("text") != ""]


def plan(source: Source, given: dict[str, Any], flags: dict[str, Any]) -> Job:
    """Check all that can be checked without running the notebook.

    `given` comes from -p and -f, and `flags` from --profile, --out and --scheduler.
    """
    # Where a notebook makes no Run, its `out` is whatever it means by that.
    offered = given | {name: flags[name] for name in flags if source.has_run or name != "out"}
    own = {name: value for name, value in offered.items() if name in source.declared}
    # What an earlier run injected stays, unless it is given anew.
    kept = {name: value for name, value in source.earlier.items() if name not in own}
    declared = {
        name: replace(parameter, default=kept[name]) if name in kept else parameter
        for name, parameter in source.declared.items()
    }
    values = parameters.resolve(declared, own, flags.get("profile"))
    for name, parameter in source.declared.items():
        if parameter.rule is validators.IMAGES and isinstance(values[name], list):
            validators.open_images(values[name])
    chosen = values if source.has_run else {"profile": "quick", "out": None, "cache": None} | flags
    for name in ("profile", "out", "cache"):
        if chosen[name] is parameters.COMPUTED:
            raise ValueError(f"parameter {name} in {source.path} must be plain text, or None")
    out, cache = run.folders(chosen)

    # The parameters that the notebook lists are written into it. Its Run gets the others.
    unlisted = (own | kept).keys() & declared.keys() - source.listed
    unlisted |= {"out", "cache"} if source.has_run else set()
    injected = {name: values.get(name, value) for name, value in (kept | own).items()}
    injected = {name: value for name, value in injected.items() if name not in unlisted}
    if not source.has_run:  # then nothing else fills in a None, or a list with "..."
        filled = (name for name, p in source.declared.items() if values[name] != p.default)
        injected |= {name: values[name] for name in filled}
    settings = {name: values[name] for name in unlisted} | {"cache": str(cache.resolve())}
    job = Job(source, values, injected, settings, out)

    # Refuse to take the place of a notebook that the reader wrote, or has run in place.
    results = manifest.snapshot(out)
    is_readers = (
        job.stored not in results.entries or results.checksums.get(job.stored) == manifest.SOURCE
    )
    if is_readers and files.read(out / job.stored) not in (None, source.content):
        raise ValueError(
            f"this would overwrite {out / job.stored}. Name that file to run it, or change --out."
        )
    return job


def _as_python(value: Any) -> str:
    """A value as source code. Papermill's own way would turn tuples and keys into strings."""
    quoted_or_special = r"""('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")|\b(inf|nan)\b"""
    spelled = {"inf": "1e999", "nan": "float('nan')"}
    return re.sub(quoted_or_special, lambda found: found[1] or spelled[found[2]], repr(value))


def _with_values(job: Job) -> Any:
    """The notebook, in which a cell of given values follows each parameters cell that sets them."""
    notebook = copy.deepcopy(job.source.notebook)
    written = [cell for cell in notebook.cells if not has_tag(cell, INJECTED)]
    strays = job.injected.keys() - parameters.declare(job.source.cell).keys()
    notebook.cells = []
    for cell in written:
        notebook.cells.append(cell)
        if cell.cell_type == "code" and has_tag(cell, "parameters"):
            names = strays | parameters.declare(python_of(cell)).keys()
            lines = [f"{k} = {_as_python(v)}\n" for k, v in job.injected.items() if k in names]
            if lines:
                source, tags = history.INJECTED + "".join(lines), {"tags": [INJECTED]}
                notebook.cells.append(nbformat.v4.new_code_cell(source, metadata=tags))
    return notebook


def _papermill(job: Job, staging: Path) -> Any:
    """Run the notebook with the staging folder as its `out`, and return it with its outputs."""
    progress = os.environ.get("RLBP_PROGRESS", "live" if sys.stderr.isatty() else "log")
    for_run = {
        "cell": job.source.cell,
        "injected": [name for name, value in job.injected.items() if value is not None],
        "settings": job.settings | {"out": str(staging)},
        "results": str(job.out.resolve()),
    }
    kernel = _own_kernel({"RLBP_PROGRESS": progress, run.SETTINGS: json.dumps(for_run)})
    # Papermill misreads some parameters cells. After Ctrl-C, both complain of a dead kernel.
    for library in ("papermill", "asyncio"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        return papermill.execute_notebook(
            _with_values(job),
            None,
            kernel_name="python3",
            language="python",
            kernel_manager_class=kernel,
            shutdown_kernel="immediate",
            extra_arguments=["--log-level=ERROR"],
            progress_bar=False,
            stdout_file=sys.stderr,
            stderr_file=sys.stderr,
        )
    except papermill.PapermillExecutionError as error:
        problem = f"failed in cell [{error.exec_count}]: {error.ename}: {error.evalue}"
    except RuntimeError as error:  # the kernel died
        problem = f"was stopped: {error}"
    raise ValueError(
        f"{job.source.path.name} {problem}\nIts earlier results in {job.out} are unchanged."
    )


def execute(job: Job) -> list[str]:
    """Run a notebook, and store it with its figures and tables. Return notes for the reader."""
    with files.staging(job.out) as staging:
        notebook = _papermill(job, staging)
        made = manifest.read(staging)
        # Also what the notebook wrote there by itself.
        paths = [path for path in staging.rglob("*") if path.is_file()]
        contents = {path.relative_to(staging).as_posix(): path.read_bytes() for path in paths}
    for name in (manifest.PATH.as_posix(), files.LOCK):
        contents.pop(name, None)
    record = next(iter(made.values()), manifest.record(job.source.path.stem, job.values))
    record = record | {"caption": "", "seconds": 0}
    seconds = {Path(name).stem: entry["seconds"] for name, entry in made.items()}

    with manifest.updating(job.out) as results:
        for name, content in contents.items():
            results.write(name, content)
            results.entries[name] = made.get(name, record)
        stored = _store_notebook(job, notebook, results)
        results.entries[stored] = record | {"seconds": round(sum(seconds.values()), 2)}
        report.write(results)
    return results.notes


def _store_notebook(job: Job, notebook: Any, results: manifest.Results) -> str:
    """Write the executed notebook, and return its name in the results folder."""
    name = job.stored
    in_place = (job.out / name).resolve() == job.source.path.resolve()
    if in_place and files.read(job.source.path) != job.source.content:
        name = name.removesuffix(".ipynb") + ".executed.ipynb"
        results.notes.append(
            f"{job.source.path} was edited while it ran, so this run is in {name}."
        )
        in_place = False
    # A notebook that replaces its own source must keep its defaults for the next Run All.
    content = normalize(notebook, keep_injected=not in_place).encode()
    results.write(name, content, replace=files.read(job.out / name) == job.source.content)
    if in_place:
        results.checksums[name] = manifest.SOURCE
    return name
