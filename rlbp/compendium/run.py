"""One execution of a notebook: its parameters, its sweeps, and the files that it saves."""

from __future__ import annotations

import io
import json
import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import matplotlib
import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import Image, display
from matplotlib.figure import Figure

from . import cluster, files, history, manifest, parameters, sweeps, tables
from .pages import heading, plain, say, show
from .rows import Row

MIN_PIXELS = 1020  # the least width of a saved figure
SETTINGS = "RLBP_RUN"  # JSON from `rlbp reproduce`, which `runner.py` writes


def folders(values: dict[str, Any]) -> tuple[Path, Path]:
    """Return the output and cache folders, having created and tested them."""
    out = files.writable("output", Path(values["out"] or f"build/{values['profile']}").expanduser())
    manifest.snapshot(out)  # a damaged manifest is refused before any work
    return out, files.writable("cache", Path(values["cache"] or out / ".cache").expanduser())


class Run:
    """One execution of a notebook. Make it right after the parameters cell.

    It checks the parameters, and replaces each variable with its parsed value, or with the
    profile's value where it is None. Then it offers cached sweeps, and saves figures and tables.

    Parameters
    ----------
    notebook : str
        The notebook's name, which is recorded with every file that it saves.
    variables : dict
        The notebook's ``globals()``.
    optional : list of str, optional
        The only parameters that may be None where no profile gives a value. By default any may.

    Attributes
    ----------
    out : Path
        The folder for the results. By default it is build/quick or build/paper, by the profile.
    cache : Path
        The folder in which sweeps keep their points.

    Examples
    --------
    A parameters cell with the lines ``bond = 0.3`` and ``out = None`` would be followed by
    ``run = Run("my_study", globals())``. Outside a notebook there are no parameters:

    >>> import contextlib, tempfile
    >>> from rlbp.compendium import Run
    >>> with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    ...     run = Run("squares", {})
    ...     table = run.sweep(lambda x: {"y": x * x}, x=[1, 2, 3])
    ...     run.save("squares", "The first squares.", table=table)
    <IPython.core.display.Markdown object>
    >>> table["y"].tolist()
    [1, 4, 9]
    """

    def __init__(
        self, notebook: str, variables: dict[str, Any], optional: list[str] | None = None
    ) -> None:
        # `rlbp reproduce` knows the parameters cell, and has parsed the values that it injects.
        command = json.loads(os.environ.get(SETTINGS, "{}"))
        cell, injected = (command["cell"], set()) if command else history.parameters_cell(variables)
        cell = self.declarations(notebook, cell)
        own = parameters.declare(cell)
        declared = parameters.declare(parameters.BUILT_IN + cell)
        for name in own.keys() & variables.keys() - injected:  # as the cell computed them
            if not declared[name].is_unset(variables[name]):
                declared[name] = replace(declared[name], default=variables[name])
        given = {name: variables[name] for name in injected}
        values = parameters.resolve(declared, given | command.get("settings", {}))
        if optional is not None:
            parameters.require_values(own, values, optional)
        self.out, self.cache = folders(values)
        self.client = cluster.connect(values["scheduler"]) if values["scheduler"] else None
        variables.update({name: values[name] for name in own})

        self.show_progress = values["show_progress"]
        self.seconds = 0.0  # of the new points of the sweeps since the last `save`
        self.record = manifest.record(notebook, values)
        self._variables = variables
        self._filled_in = [name for name in own if own[name].profiles and values[name] is not None]
        self._counted: set[str] = set()
        self._results = Path(command["results"]) if command else None  # `out` is then temporary
        if shell := get_ipython():
            shell.set_custom_exc((Exception,), partial(self._show_error))
            if f"{__package__}.plots" in sys.modules:
                matplotlib.rcParams.update(sys.modules[f"{__package__}.plots"].unset_style())
        commanded = [name for name in given if given[name] is not None]
        self._introduce(declared, commanded + command.get("injected", []))

    def _require_set_up(self) -> None:
        """Refuse to go on if the parameters cell has been run again, and this Run has not."""
        if unset := [name for name in self._filled_in if self._variables.get(name, 0) is None]:
            raise parameters.ParameterError(
                f"{unset[0]} is None, because the parameters cell ran after the set-up cell. Run "
                "the set-up cell again: it comes next, and calls Run."
            )

    def _show_error(self, shell: Any, *failure: Any, tb_offset: int | None = None) -> None:
        """Show a cell's error as IPython does, unless a skipped set-up cell explains it."""
        try:
            self._require_set_up()
        except parameters.ParameterError:
            failure = sys.exc_info()
        shell.showtraceback(failure, tb_offset=tb_offset)

    @staticmethod
    def declarations(notebook: str, cell: str) -> str:
        """Return the text that declares the parameters, which is the parameters cell itself."""
        return cell

    def _introduce(self, declared: parameters.Declared, commanded: list[str]) -> None:
        """Say where each value comes from that does not stand in the parameters cell."""
        values = self.record["parameters"]
        seed = f" and seed **{plain(values['seed'])}**" if "seed" in values else ""
        say(f"Made with the **{values['profile']}** profile{seed}.")
        unset = [name for name in values if declared[name].default is None]
        origins = {name: "the profile" for name in unset if declared[name].profiles}
        origins |= {name: "the command" for name in values if name in commanded}
        origins.pop("profile", None)
        rows = [(name, values[name], origin) for name, origin in origins.items()]
        if rows:
            show(pd.DataFrame(rows, columns=["parameter", "value", "set by"], dtype=object), 10)
        for name, match in parameters.lookalikes(declared).items():
            say(f"**`{name}` is a new parameter.** Did you mean `{match}`?")

    def sweep(self, function: Callable[..., Row | Iterable[Row]], **axes: object) -> pd.DataFrame:
        """Call a function at every point of a grid, in parallel, and cache each point's result.

        Parameters
        ----------
        function : callable
            It takes one keyword argument for each axis. It returns a dict of numbers, text or
            arrays, or it returns or yields several.
        **axes
            The values of each argument. A list, a range or a one-dimensional array is an axis of
            the grid, and anything else is a constant.

        Returns
        -------
        DataFrame
            One row for each dict, with the point's own columns first.
        """
        self._require_set_up()
        executor = share = None
        if self.client:
            executor = self.client.get_executor(pure=False)
            share = partial(self.client.scatter, broadcast=True, hash=False, timeout=30)
        axes = {name: self.axis(values) for name, values in axes.items()}
        rows, seconds = sweeps.sweep(
            function, axes, self.cache, executor, self.show_progress, share, self._counted
        )
        self.seconds += seconds
        return pd.DataFrame(rows)

    @staticmethod
    def axis(values: Any) -> Any:
        """Turn a range or a one-dimensional array into a list, which `sweep` takes for an axis."""
        if isinstance(values, range | np.ndarray) and np.ndim(values) == 1:
            return np.asarray(values).tolist()
        return values

    def save(
        self,
        name: str,
        caption: str,
        figure: Figure | None = None,
        table: pd.DataFrame | None = None,
    ) -> None:
        """Store a figure, a table or both under `out`, and show the figure with its caption.

        Parameters
        ----------
        name : str
            The files' name. They are figures/NAME.pdf, figures/NAME.png and data/results/NAME.csv.
        caption : str
            What they show, in Markdown.
        figure : matplotlib Figure, optional
            The figure.
        table : DataFrame, optional
            The numbers behind it. Its index is written too, unless it is of unnamed integers.
        """
        if Path(name).name != name:
            raise ValueError(f"name must be a file's name with no folder, not {name!r}")
        contents: dict[str, bytes] = {}
        if table is not None:
            contents[f"data/results/{name}.csv"] = tables.as_csv(table)
        if figure is not None:
            dpi = max(170, math.ceil(MIN_PIXELS / figure.get_figwidth()))
            for suffix, undated in (("pdf", {"CreationDate": None}), ("png", {})):
                buffer = io.BytesIO()
                with matplotlib.rc_context({"pdf.fonttype": 42}):  # text stays text
                    figure.savefig(buffer, format=suffix, metadata=undated, dpi=dpi)
                contents[f"figures/{name}.{suffix}"] = buffer.getvalue()
            width = round(110 * figure.get_figwidth())
            display(Image(contents[f"figures/{name}.png"], width=width, alt=caption))
            say(f"**{heading(name)}.** {caption}")
        self._store(contents, caption)
        if table is not None and "unconverged" in table and table["unconverged"].any():
            rows = (table["unconverged"] > 0).sum()
            most = table["unconverged"].max()
            say(
                f"In {rows:,} of the {len(table):,} rows of {plain(name)}.csv some solves did not "
                f"converge, at most {most:,} in one row. We kept their last values. The column "
                "`unconverged` counts them."
            )

    def keep(self, name: str, save: Callable[[Path], None], replace: bool = False) -> None:
        """Store any other file under `out`, and show a link to it.

        Parameters
        ----------
        name : str
            Its path within `out`. If another file has that path, this one gets a number.
        save : callable
            It writes the file to the path that it is given.
        replace : bool, default False
            Whether to replace an earlier result instead. One that was edited is still set aside.
        """
        with tempfile.TemporaryDirectory() as folder:
            save(draft := Path(folder, Path(name).name))
            content = draft.read_bytes()
        results = self._results or self.out
        path = results / name if replace else files.free_name(results / name, content)
        self._store({path.relative_to(results).as_posix(): content}, "")
        # The link starts where the notebook is: in the results, or in the kernel's own folder.
        start = results / "notebooks" if self._results else Path.cwd()
        path = path.absolute()
        link = Path(os.path.relpath(path, start)) if path.drive == start.drive else path
        say(f"Saved as [{plain(link.as_posix())}]({quote(link.as_posix())}).")

    def _store(self, contents: dict[str, bytes], caption: str) -> None:
        """Write these files, by their paths within `out`, and record what made them."""
        entry = self.record | {"caption": caption, "seconds": round(self.seconds, 2)}
        with manifest.updating(self.out) as results:
            for path, content in contents.items():
                results.write(path, content)
                results.entries[path] = entry
        for note in results.notes:
            say(plain(note))
        self.seconds = 0.0
