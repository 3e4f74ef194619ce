"""What a notebook imports: its parameters, cached sweeps, plots, and saving.

docs/your-own-study.md shows them at work. The files, in an order to read them::

    run.py                        `Run`, through which a notebook uses the rest
    parameters.py, validators.py  what the parameters cell declares, and what each accepts
    history.py                    finds that cell in a running kernel
    sweeps.py, cache.py           computing over a grid, and keeping the results
    keys.py                       the keys of that cache
    libraries.py, solver_code.py  the versions and the hash of the solvers that go into a key
    cluster.py                    the connection to Dask
    rows.py, tables.py            results as tidy tables
    verdicts.py                   the paper's claims, and the verdicts that the notebooks saved
    plots.py, schematics.py       figures and diagrams
    pages.py, pictures.py         generated Markdown, and the shipped images
    manifest.py, files.py         what made each file, and how files are written

The path of a value that is given as ``rlbp reproduce -p NAME TEXT``:

1. `cli.reproduce` collects it in `given`, and `runner.plan` hands that to `parameters.resolve`.
2. `resolve` finds the parameter's rule in the cell. The rule calls `values.parse`, and checks.
3. `runner._with_values` writes the value into a new cell, after the parameters cell. Only the
   profile and the folders go another way, in the environment variable RLBP_RUN.
4. In the kernel, `Run` calls the same `resolve`, and keeps its dict as `run.values`.
5. `manifest.record` turns that dict into the entry of every file that the run saves.
6. `Run.save` writes that entry in a staging folder, and `runner.execute` moves it into `out`.

JupyterLab and plain papermill begin at step 4, where `history.py` finds the cell for them.
"""

from .pages import plain, say, show
from .pictures import load_pictures, read_picture
from .rows import row, spin_rows
from .run import Run
from .tables import all_gaps, largest_gaps

__all__ = [
    "Run",
    "all_gaps",
    "largest_gaps",
    "load_pictures",
    "plain",
    "read_picture",
    "row",
    "say",
    "show",
    "spin_rows",
]
