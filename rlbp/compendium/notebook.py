"""What a running notebook calls: check parameters, sweep, save, and speak."""

import ast
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure

from ..images import load_image
from . import cluster, files, fingerprint, manifest, parameters, sweeps
from .pages import markdown_table, plain

INJECTED = "# Parameters\n"  # how papermill begins the cell that it adds
PLACES = ("out", "cache", "scheduler", "show_progress")  # parameters that change no result


def say(text: str) -> None:
    """Show prose whose numbers come from the results."""
    display(Markdown(text))


def show(table: pd.DataFrame, digits: int = 4) -> None:
    def cell(value: Any) -> str:
        return f"{value:.{digits}g}" if isinstance(value, float) else plain(value)

    rows = ([*map(cell, row)] for row in table.itertuples(index=False))
    say(markdown_table([plain(name) for name in table.columns], rows))


def _assigned(history: list[str]) -> set[str]:
    """The names set by the parameters cell and papermill's cell, as they were last run."""
    names: set[str] = set()
    for source in reversed(history):
        try:
            statements = ast.parse(source).body
        except SyntaxError:
            continue
        targets = [
            node for line in statements if isinstance(line, ast.Assign) for node in line.targets
        ]
        found = {target.id for target in targets if isinstance(target, ast.Name)}
        if source.startswith(INJECTED):
            names |= found
        elif {"scheduler", "show_progress"} & found and len(found) > 2:
            return names | found
    return names


def folders(values: dict[str, Any]) -> tuple[Path, Path]:
    """The output and cache folders, created and tested."""
    out = files.writable("output", Path(values["out"] or f"build/{values['profile']}").expanduser())
    manifest.read(out)
    return out, files.writable("cache", Path(values["cache"] or out / ".cache").expanduser())


def load_pictures(values: dict[str, Any]) -> dict[str, Any]:
    """The `images` parameter as arrays, under names as short as stays unambiguous."""
    names = values.get("images", [])
    stems = [Path(name).stem for name in names]
    return {
        stem if stems.count(stem) == 1 else name: load_image(
            parameters.image_path(name), values["q"], values["size"]
        )
        for name, stem in zip(names, stems, strict=True)
    }


class Run:
    """One execution of a notebook.

    It checks the parameters among the notebook's `variables`, and replaces each with its parsed
    value, or the profile's where it is None.
    """

    def __init__(self, notebook: str, variables: dict[str, Any]) -> None:
        known = parameters.of(notebook)
        names = [*known, *sorted(_assigned(variables.get("In", [])) - known.keys())]
        values = parameters.resolve(notebook, {name: variables.get(name) for name in names})
        self.pictures = load_pictures(values)
        # `rlbp reproduce` collects the files elsewhere until the notebook has succeeded.
        places = {name: os.environ.get(f"RLBP_RUN_{name.upper()}") for name in ("out", "cache")}
        self.out, self.cache = folders(values | {k: v for k, v in places.items() if v})
        self.client = cluster.connect(values["scheduler"]) if values["scheduler"] else None
        variables.update(values)

        self.show_progress, self.seconds = values["show_progress"], 0.0
        chosen = {name: value for name, value in values.items() if name not in PLACES}
        self.record = {
            "notebook": notebook,
            "seed": values["seed"],
            "parameters": chosen,
            "solvers": fingerprint.SOLVERS,
            "versions": fingerprint.VERSIONS,
        }
        changes = "".join(
            f", {plain(name)} = {plain(value)}"
            for name, value in chosen.items()
            if name not in ("profile", "seed") and value != known[name].default(values["profile"])
        )
        say(
            f"Made with the **{values['profile']}** profile and seed **{values['seed']}**{changes}."
        )

    def sweep(self, function: Callable[..., Any], **axes: Any) -> pd.DataFrame:
        """The rows that function(**point) returns at every combination of the list arguments."""
        executor = self.client.get_executor(pure=False) if self.client else None
        rows, seconds = sweeps.sweep(function, axes, self.cache, executor, self.show_progress)
        self.seconds += seconds
        return pd.DataFrame(rows)

    def save(
        self,
        name: str,
        caption: str,
        figure: Figure | None = None,
        table: pd.DataFrame | None = None,
    ) -> None:
        """Write figures/NAME.pdf and .png and data/results/NAME.csv, and show the figure."""
        contents: dict[str, bytes] = {}
        if table is not None:
            text = table.map(_inert).to_csv(index=False, float_format="%.10g", lineterminator="\n")
            contents[f"data/results/{name}.csv"] = text.encode()
        if figure is not None:
            for suffix, undated in (("pdf", {"CreationDate": None}), ("png", {})):
                figure.savefig(buffer := io.BytesIO(), format=suffix, metadata=undated)
                contents[f"figures/{name}.{suffix}"] = buffer.getvalue()
            width = round(110 * figure.get_figwidth())
            display(Image(contents[f"figures/{name}.png"], width=width, alt=caption))
            say(f"**{name}.** {caption}")
        for path, content in contents.items():
            files.write(self.out / path, content)
        entry = self.record | {"caption": caption, "seconds": round(self.seconds, 2)}
        manifest.update(self.out, dict.fromkeys(contents, entry))
        self.seconds = 0.0
        if table is not None and "unconverged" in table and table["unconverged"].any():
            say(
                f"Some solves ran out of sweeps, at most {table['unconverged'].max():,} behind one "
                "point. They are in the averages, and the table counts them."
            )


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value
