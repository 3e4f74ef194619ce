"""One execution of a notebook: its parameters, its sweeps, and the files that it saves."""

from __future__ import annotations

import io
import json
import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import matplotlib
import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import Image, display
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from . import files, history, manifest, parameters, sweeps, tables, verdicts
from .cache import Cache
from .cluster import Cluster
from .pages import heading, plain, say, show
from .rows import Row

MIN_PIXELS = 1020  # the least width of a saved figure
COMMAND = "RLBP_RUN"  # JSON from `rlbp reproduce`: see `runner._papermill`


def results_folder(values: dict[str, Any]) -> Path:
    """Return the folder that the parameter `out` stands for, having tested it and the cache's."""
    out = files.writable("output", Path(values["out"] or f"build/{values['profile']}").expanduser())
    with files.locked(out):  # Windows cannot replace a file that another run is reading
        manifest.read(out)  # a damaged manifest is refused before any work
    if values["cache"]:
        files.writable("cache", Path(values["cache"]).expanduser())
    return out


def _rendered(figure: Figure) -> Iterator[tuple[str, bytes]]:
    """Yield the figure as a PNG and as a PDF. Its layout is slow, so both share it."""
    dpi = max(170, math.ceil(MIN_PIXELS / figure.get_figwidth()))
    engine = figure.get_layout_engine()
    for suffix, undated in (("png", {}), ("pdf", {"CreationDate": None})):
        with matplotlib.rc_context({"pdf.fonttype": 42}):  # text stays text
            figure.savefig(file := io.BytesIO(), format=suffix, metadata=undated, dpi=dpi)
        figure.set_layout_engine(None if suffix == "png" else engine)
        yield suffix, file.getvalue()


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
    paper : dict, optional
        The paper's values of the parameters, for `judge`.

    Attributes
    ----------
    out : Path
        The folder for the results. By default it is build/quick or build/paper, by the profile.
    values : dict
        The value of every parameter, as the manifest records it.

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
        self,
        notebook: str,
        variables: dict[str, Any],
        optional: list[str] | None = None,
        paper: dict[str, Any] | None = None,
    ) -> None:
        command = json.loads(os.environ.get(COMMAND, "{}"))
        # The command gives only the profile and the folders here. It has written the other values
        # into a cell, so they arrive among the variables, in `present`.
        cell, given = command.get("cell_and_settings") or history.parameters_cell(variables)
        own = parameters.declare(cell)
        given = parameters.without_retired(given, own)
        present = {name: variables[name] for name in own.keys() & variables.keys()}
        self.values = values = parameters.resolve(parameters.BUILT_IN + cell, given, present)
        if optional is not None:
            parameters.require_values(own, values, optional)
        variables.update({name: values[name] for name in own})

        self.out = results_folder(values)
        self._results = Path(command["results"]) if command else None  # `out` is then temporary
        folder = values["cache"] or command.get("resume", self.out / ".cache")
        kept_for = "ever" if values["cache"] else "run" if command else "sweep"
        self.cache = Cache(Path(folder).expanduser(), kept_for)
        self.cluster = Cluster(values["scheduler"]) if values["scheduler"] else None
        self.seconds = 0.0  # of the sweeps since the last `save`
        self.record = manifest.record(notebook, values)
        self._variables, self._paper = variables, paper or {}
        self._filled_in = {k: own[k] for k in own if own[k].profiles and values[k] is not None}
        if get_ipython() and f"{__package__}.plots" in sys.modules:
            matplotlib.rcParams.update(sys.modules[f"{__package__}.plots"].unset_style())
        self._introduce(own, command.get("given_names", [k for k in given if given[k] is not None]))
        for name, match in parameters.lookalikes(cell).items():
            say(f"**`{name}` is a new parameter.** Did you mean `{match}`?")

    def _introduce(self, own: dict[str, parameters.Parameter], given: list[str]) -> None:
        """Say where each value comes from that does not stand in the parameters cell."""
        values = self.record["parameters"]
        seed = f" and seed **{plain(values['seed'])}**" if "seed" in values else ""
        say(f"Made with the **{values['profile']}** profile{seed}.")
        origins = {name: "the profile" for name in self._filled_in if own[name].default is None}
        origins |= {name: "the command" for name in values if name in given and name != "profile"}
        if rows := [(name, values[name], origin) for name, origin in origins.items()]:
            show(pd.DataFrame(rows, columns=["parameter", "value", "set by"], dtype=object), 10)

    def sweep(self, function: Callable[..., Row | Iterable[Row]], **axes: object) -> pd.DataFrame:
        """Call a function at every point of a grid, in parallel. If interrupted, it resumes.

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
        if unset := [name for name in self._filled_in if self._variables.get(name, 0) is None]:
            raise parameters.ParameterError(
                f"{unset[0]} is None, because the set-up cell has not succeeded since the "
                "parameters cell ran. Run the set-up cell again: it comes next, and calls Run."
            )
        for name, values in axes.items():
            if isinstance(values, range | np.ndarray) and np.ndim(values) == 1:
                axes[name] = np.asarray(values).tolist()
        rows, seconds = sweeps.sweep(
            function, axes, self.cache, self.cluster, self.values["show_progress"]
        )
        self.seconds += seconds
        return tables.from_rows(rows)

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
            contents |= {f"figures/{name}.{suffix}": file for suffix, file in _rendered(figure)}
            width = round(110 * figure.get_figwidth())
            display(Image(contents[f"figures/{name}.png"], width=width, alt=caption))
            say(f"**{heading(name)}.** {caption}")
        self._store(contents, caption)
        if table is not None and "unconverged" in table and table["unconverged"].any():
            rows, most = (table["unconverged"] > 0).sum(), table["unconverged"].max()
            say(
                f"In {rows:,} of the {len(table):,} rows of {plain(name)}.csv some solves did not "
                f"converge, at most {most:,} in one row. We kept their last values. The column "
                "`unconverged` counts them."
            )

    def judge(
        self,
        claim: int,
        evidence: list[str],
        holds: ArrayLike | Mapping[str, bool],
        criterion: str,
        measured: str,
        reason: str,
        gaps: pd.DataFrame | None = None,
    ) -> None:
        """Give a verdict on one of the paper's claims, show it, and save it with its evidence.

        It is on the paper only if the parameters have the values in `paper`, and the profile's.

        Parameters
        ----------
        claim : int
            The claim's number, from 1 to 11.
        evidence : list of str
            The names under which its tables have just been saved.
        holds : array_like of bool, or dict
            Whether the criterion holds, at each point that converged. With no point there is no
            verdict. A dict has an entry for each choice that the paper leaves open, and if those
            disagree the claim cannot be decided.
        criterion, measured, reason : str
            The test, its numbers, and why they come out so.
        gaps : DataFrame, optional
            The points from `all_gaps`, whose largest gaps go into claims.csv.
        """
        if not (verdict := verdicts.decide(holds)):
            return say(f"**Claim {claim}** gets no verdict, since no converged point bears on it.")
        expected = self._paper | {
            name: parameters.of_profile(name, parameter, self.values["profile"])
            for name, parameter in self._filled_in.items()
        }
        if others := ", ".join(f"`{k}`" for k in expected if self.values[k] != expected[k]):
            reason = f"This run has other values of {others}, with which the test gives: {verdict}."
            verdict = verdicts.NOT_THE_PAPER
        elif self.values["profile"] == "quick":
            measured += " (Quick profile: few points and samples.)"
        units = ["in standard deviations", "in standard errors"]
        sizes = [None, None] if gaps is None else gaps[units].max().tolist()
        cells = *verdicts.CLAIMS[claim], criterion, measured, verdict, *sizes, reason
        saved = dict(zip(verdicts.COLUMNS, cells, strict=True), number=claim, evidence=evidence)
        with manifest.updating(self.out) as results:
            results.entries[f"data/results/{evidence[-1]}.csv"]["verdicts"].append(saved)
            verdicts.write(results)
        sources = ", ".join(map(heading, evidence))
        say(f"**Claim {claim}, from {sources}.** {verdicts.as_markdown(saved)}")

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
        if Path(name).anchor or ".." in Path(name).parts:
            raise ValueError(f"name must be a path inside the results folder, not {name!r}")
        with tempfile.TemporaryDirectory() as folder:
            save(draft := Path(folder, Path(name).name))
            content = draft.read_bytes()
        results = self._results or self.out
        free = Path(name) if replace else files.free_name(Path(name), content, results, self.out)
        self._store({free.as_posix(): content}, "")
        # The link starts where the notebook is: in the results, or in the kernel's own folder.
        start = results / "notebooks" if self._results else Path.cwd()
        path = (results / free).absolute()
        link = Path(os.path.relpath(path, start)) if path.drive == start.drive else path
        say(f"Saved as [{plain(link.as_posix())}]({quote(link.as_posix())}).")

    def _store(self, contents: dict[str, bytes], caption: str) -> None:
        """Write these files, by their paths within `out`, and record what made them."""
        entry = self.record | {"caption": caption, "seconds": round(self.seconds, 2)}
        with manifest.updating(self.out) as results:
            for path, content in contents.items():
                results.write(path, content, entry)
            verdicts.write(results)
        for note in results.notes:
            say(plain(note))
        self.seconds = 0.0
