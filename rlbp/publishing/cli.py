"""The `rlbp` command."""

import argparse
import io
import re
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from .. import __version__
from ..compendium import files, parameters
from ..compendium.cluster import Cluster
from . import settings, sources


def _without_space(word: str) -> str:
    """Take off the space that `main` puts before a negative number."""
    return word[1:] if word.startswith(" -") else word


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("rlbp", description="The compendium for arXiv:1503.04585.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True)

    run = commands.add_parser("reproduce", help="regenerate figures, tables and notebooks")
    run.set_defaults(command=reproduce)
    run.add_argument(
        "notebooks",
        nargs="*",
        metavar="NOTEBOOK",
        help="the path of any notebook, or a name or number of ours; by default all of ours",
    )
    run.add_argument("--profile", choices=["quick", "paper"], help="sample sizes; by default quick")
    run.add_argument("--out", type=_without_space, metavar="DIR", help="by default build/PROFILE")
    run.add_argument(
        "-p",
        nargs=2,
        type=_without_space,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter in the notebooks that have it",
    )
    run.add_argument(
        "-f", action="append", default=[], type=Path, metavar="FILE", help="YAML or JSON parameters"
    )
    run.add_argument("--scheduler", metavar="ADDRESS", help="run the sweeps on a Dask cluster")

    copy = commands.add_parser("notebooks", help="copy the notebooks here, to open in JupyterLab")
    copy.set_defaults(command=copy_notebooks)
    copy.add_argument("folder", nargs="?", default="notebooks", type=Path)

    html = commands.add_parser(
        "supplement", help="build one site from the stored notebooks and the manual"
    )
    html.set_defaults(command=build_supplement)
    html.add_argument("--notebooks", default=files.NOTEBOOKS, type=Path, metavar="DIR")
    html.add_argument("--out", default="build/supplement", type=Path, metavar="DIR")
    html.add_argument("--pdf", action="store_true", help="also typeset DIR/supplement.pdf")
    return parser


def reproduce(args: argparse.Namespace) -> None:
    """Run notebooks, after checking all that can be checked about every one of them."""
    from . import runner

    stored = {name: value for path in args.f for name, value in settings.read_file(path).items()}
    flags = {name: getattr(args, name) for name in ("profile", "out", "scheduler")}
    flags = {name: value for name, value in flags.items() if value is not None}
    paths = [*dict.fromkeys(map(sources.find, args.notebooks))] or sources.shipped()
    chosen = [sources.read(path) for path in paths]
    known = {name: None for source in chosen for name in source.declared}
    given = parameters.without_retired(stored, known) | dict(args.p)
    parameters.require_known(given, known)
    jobs = [runner.plan(source, given, flags) for source in chosen]
    if len({job.out / job.stored for job in jobs}) < len(jobs):
        raise ValueError("two of these notebooks have the same file name; rename one")
    for address in {job.values["scheduler"] for job in jobs if job.source.makes_run}:
        if isinstance(address, str) and address:
            Cluster(address).client.close()
    for job in jobs:
        name = job.source.path.name
        began = time.monotonic()
        print(f"{name} …", file=sys.stderr)
        for note in runner.execute(job):
            print(f"rlbp: {note}", file=sys.stderr)
        print(f"{name} took {time.monotonic() - began:.0f} s; its results are in {job.out}")


def copy_notebooks(args: argparse.Namespace) -> None:
    """Copy the shipped notebooks into a folder, except those that it already has."""
    files.writable("notebooks", args.folder)
    for path in sources.shipped():
        target = args.folder / path.name
        if target.exists():
            print(f"kept your {target}")
        else:
            files.write(target, path.read_bytes())
    print(f"Open them with: jupyter lab {args.folder}")


def build_supplement(args: argparse.Namespace) -> None:
    """Build the site."""
    from .supplement import build

    print(f"Open {build(args.notebooks, args.out, args.pdf)}")
    if args.pdf:
        print(f"The printed supplement is {args.out / 'supplement.pdf'}")


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    print(f"rlbp: warning: {message}", file=sys.stderr)


def main(argv: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = sys.argv[1:] if argv is None else argv
    # argparse would take a value such as -1e-3 or -0.3,0.1 for a flag, unless it holds a space.
    spaced = [f" {word}" if re.match(r"-\.?\d", word) else word for word in words]
    args = _parser().parse_args(spaced)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console's encoding may lack a path's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args.command(args)
    except (ValueError, OSError) as error:
        print(f"rlbp: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nrlbp: interrupted. The same command resumes from the cache.", file=sys.stderr)
        return 130
    return 0
