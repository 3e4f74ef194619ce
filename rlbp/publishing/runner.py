"""Execute a notebook with papermill, and publish its files only if it succeeds."""

import copy
import json
import logging
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from ..compendium import files, history, manifest, parameters, pictures, run, validators, verdicts
from ..support import imagefiles
from . import gallery
from .sources import INJECTED_TAG, Source, has_tag, python_of

SOURCE = "source"  # in place of a checksum, for a reader's notebook that was run in place
_PROGRESS = re.compile(r"(\r[^\r\n]*)+\n?")
_WIDGETS = "application/vnd.jupyter.widget-state+json"


@dataclass(frozen=True)
class Job:
    """A notebook to run, with its checked parameters."""

    source: Source
    values: dict[str, Any]  # of every parameter, from `parameters.resolve`
    given_names: list[str]  # of the values that came from the command, or from an earlier run
    out: Path

    @property
    def resume(self) -> Path:
        """Where the sweeps keep their points until the notebook has succeeded."""
        return self.out / ".cache" / self.source.path.name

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
    cells = [cell for cell in notebook.cells if keep_injected or not has_tag(cell, INJECTED_TAG)]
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
    offered = {name: flags[name] for name in flags if source.makes_run or name != "out"}
    offered = source.earlier | given | offered  # what an earlier run injected stays
    own = {name: value for name, value in offered.items() if name in source.declared}
    cell = parameters.BUILT_IN * source.makes_run + source.cell
    values = parameters.resolve(cell, own, profile=flags.get("profile"))
    for name, parameter in source.declared.items():
        if parameter.rule is validators.NAMED["images"] and isinstance(values[name], list):
            # A picture that cannot be read is refused now, and not after other notebooks have run.
            for image in values[name]:
                imagefiles.read(pictures.image_path(image))
    folders = (
        values if source.makes_run else {"profile": "quick", "out": None, "cache": None} | flags
    )
    for name in ("profile", "out", "cache"):
        if folders[name] is parameters.COMPUTED:
            raise ValueError(f"parameter {name} in {source.path} must be plain text, or None")
    out = run.results_folder(folders)
    job = Job(source, values, [*own], out)

    # Refuse to take the place of a notebook that the reader wrote, or has run in place.
    with files.locked(out):
        results = manifest.Results(out)
    is_readers = job.stored not in results.entries or results.checksums.get(job.stored) == SOURCE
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
    source, values = job.source, job.values
    if source.makes_run:  # folders and addresses stay out of the notebook, and go to its Run
        names = [name for name in job.given_names if name not in parameters.RUN_SETTINGS]
    else:  # then nothing else fills in a None, or a list with "..."
        names = [
            k for k, p in source.declared.items() if k in job.given_names or values[k] != p.default
        ]
    notebook = copy.deepcopy(source.notebook)
    written = [cell for cell in notebook.cells if not has_tag(cell, INJECTED_TAG)]
    notebook.cells = []
    for cell in written:
        notebook.cells.append(cell)
        if cell.cell_type == "code" and has_tag(cell, "parameters"):
            own = parameters.declare(python_of(cell))
            if lines := [f"{name} = {_as_python(values[name])}\n" for name in names if name in own]:
                text, tags = history.INJECTED_HEADING + "".join(lines), {"tags": [INJECTED_TAG]}
                notebook.cells.append(nbformat.v4.new_code_cell(text, metadata=tags))
    return notebook


def _papermill(job: Job, folder: Path) -> Any:
    """Run the notebook with the staging folder as its `out`, and return it with its outputs.

    The profile and the folders reach `Run` in the environment, and other values in a new cell.
    """
    progress = os.environ.get("RLBP_PROGRESS", "live" if sys.stderr.isatty() else "log")
    settings = (
        {"profile", *parameters.RUN_SETTINGS} & {*job.given_names} if job.source.makes_run else []
    )
    command = {
        "cell_and_settings": (
            job.source.cell,
            {k: job.values[k] for k in settings} | {"out": str(folder)},
        ),
        "given_names": [name for name in job.given_names if job.values[name] is not None],
        "results": str(job.out.resolve()),
        "resume": str(job.resume.resolve()),
    }
    kernel = _own_kernel({"RLBP_PROGRESS": progress, run.COMMAND: json.dumps(command)})
    # Papermill misreads some parameters cells. After Ctrl-C, both complain of a dead kernel.
    for library in ("papermill", "asyncio"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        notebook = papermill.execute_notebook(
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
            iopub_timeout=3600,  # seconds for a cell's output to arrive; by default 4
        )
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        if not any(output.get("ename") == "SystemExit" for output in outputs):
            return notebook
        problem = "called sys.exit before its end."  # which papermill takes for a success
    except papermill.PapermillExecutionError as error:
        problem = f"failed in cell [{error.exec_count}]: {error.ename}: {error.evalue}"
    except RuntimeError as error:  # the kernel died
        problem = f"was stopped: {error}"
    raise ValueError(
        f"{job.source.path.name} {problem}\nIts earlier results in {job.out} are unchanged."
    )


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """Yield a temporary folder inside `out`, and remove those that killed runs left there.

    A run keeps its own locked, so one that can be locked is abandoned.
    """
    with ExitStack() as stack:
        with files.locked(out):
            for folder in out.glob(".staging-*/"):
                with suppress(OSError):
                    with files.locked(folder, wait=False):
                        pass  # Windows cannot remove an open file
                    shutil.rmtree(folder)
            own = Path(tempfile.mkdtemp(prefix=".staging-", dir=out))
            stack.callback(shutil.rmtree, own, ignore_errors=True)
            stack.enter_context(files.locked(own))
        yield own.resolve() / "out"  # the notebook locks that one when it saves


def execute(job: Job) -> list[str]:
    """Run a notebook, and store it with its figures and tables. Return notes for the reader."""
    with staging(job.out) as folder:
        notebook = _papermill(job, folder)
        made = manifest.read(folder)
        # Also what the notebook wrote there by itself.
        paths = [path for path in folder.rglob("*") if path.is_file()]
        contents = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    # The verdicts are collected anew, with those of the other notebooks in `out`.
    collected = [name for name, entry in made.items() if entry["notebook"] is None]
    for name in (manifest.PATH.as_posix(), files.LOCK, *collected):
        contents.pop(name, None)
        made.pop(name, None)
    record = next(iter(made.values()), manifest.record(job.source.path.stem, job.values))
    record = record | {"caption": "", "seconds": 0, "verdicts": []}
    seconds = {Path(name).stem: entry["seconds"] for name, entry in made.items()}

    with manifest.updating(job.out) as results:
        # What only an earlier run made is kept, with the record that it got then.
        for entry in results.entries.values():
            if entry["notebook"] == record["notebook"]:
                entry["from_earlier_run"] = True
        for name, content in contents.items():
            results.write(name, content, made.get(name, record))
        stored = _store_notebook(job, notebook, results)
        results.entries[stored] = record | {"seconds": round(sum(seconds.values()), 2)}
        verdicts.write(results)
        gallery.write(results)
    shutil.rmtree(job.resume, ignore_errors=True)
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
        results.checksums[name] = SOURCE
    return name
