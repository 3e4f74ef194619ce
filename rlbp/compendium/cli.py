"""The `rlbp` command."""

import argparse
import re
import sys
import time
from pathlib import Path
from typing import Any

from .. import __version__
from . import files, parameters


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("rlbp", description="The compendium for arXiv:1503.04585.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True)

    run = commands.add_parser("reproduce", help="regenerate figures, tables and notebooks")
    run.set_defaults(command=reproduce)
    # argparse's own pattern takes -1e-3 or -0.3,0.1 for a flag, and has no public setting.
    run._negative_number_matcher = re.compile(r"-\.?\d")
    run.add_argument(
        "notebooks",
        nargs="*",
        metavar="NOTEBOOK",
        help="a name, its number, or the path of your edited copy; by default all four",
    )
    run.add_argument("--profile", choices=["quick", "paper"], help="sample sizes; by default quick")
    run.add_argument("--out", metavar="DIR", help="by default build/PROFILE")
    run.add_argument(
        "-p",
        nargs=2,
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

    html = commands.add_parser("supplement", help="build HTML from the stored notebooks")
    html.set_defaults(command=build_supplement)
    html.add_argument("--notebooks", default=files.NOTEBOOKS, type=Path, metavar="DIR")
    html.add_argument("--out", default="build/supplement", type=Path, metavar="DIR")
    return parser


def _find(choice: str) -> tuple[str, Path]:
    """Which notebook this is, and its file."""
    path = Path(choice)
    own = path.suffix == ".ipynb" and path.is_file()
    for name in parameters.OWN:
        if own and f'Run(\\"{name}\\"' in path.read_text("utf-8"):
            return name, path
        if not own and choice.removesuffix(".ipynb") in (name, name[:2], name[1], name[3:]):
            return name, files.NOTEBOOKS / f"{name}.ipynb"
    raise ValueError(f"{choice} is not one of the notebooks: {', '.join(parameters.OWN)}")


def reproduce(args: argparse.Namespace) -> None:
    given: dict[str, Any] = {}
    for path in args.f:
        given |= parameters.read_file(path)
    flags = {name: getattr(args, name) for name in ("profile", "out", "scheduler")}
    given |= dict(args.p) | {name: value for name, value in flags.items() if value is not None}
    chosen = [_find(choice) for choice in args.notebooks or parameters.OWN]
    known = {key: value for name, _ in chosen for key, value in parameters.of(name).items()}
    for key in given.keys() - known.keys():
        raise parameters.unknown(key, known)

    from . import cluster, notebook, report, runner

    jobs = []
    for name, source in chosen:
        own = {key: value for key, value in given.items() if key in parameters.of(name)}
        values = parameters.resolve(name, runner.places_in(source) | own)
        notebook.load_pictures(values)
        out, cache = notebook.folders(values)
        runner.protect(source, out)
        injected = {key: values[key] for key in own if key not in ("out", "cache")}
        jobs.append((source, injected, out, cache))
    if values["scheduler"]:
        cluster.connect(values["scheduler"]).close()
    for source, injected, out, cache in jobs:
        began = time.monotonic()
        print(f"{source.name} …", file=sys.stderr)
        try:
            runner.execute(source, injected, out, cache)
        except runner.NotebookFailed as error:
            raise ValueError(f"{error}\nIts earlier results in {out} are unchanged.") from None
        report.write(out)
        print(f"{source.name} took {time.monotonic() - began:.0f} s; its results are in {out}")


def copy_notebooks(args: argparse.Namespace) -> None:
    files.writable("notebooks", args.folder)
    for name in parameters.OWN:
        target = args.folder / f"{name}.ipynb"
        if target.exists():
            print(f"kept your {target}")
        else:
            files.write(target, (files.NOTEBOOKS / target.name).read_bytes())
    print(f"Open them with: jupyter lab {args.folder}")


def build_supplement(args: argparse.Namespace) -> None:
    from .supplement import build

    print(f"Open {build(args.notebooks, args.out)}")


def main(argv: list[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        args.command(args)
    except (ValueError, OSError) as error:
        print(f"rlbp: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nrlbp: interrupted. The same command resumes from the cache.", file=sys.stderr)
        return 130
    return 0
