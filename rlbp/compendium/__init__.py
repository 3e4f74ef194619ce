"""What a notebook imports: its parameters, cached sweeps, plots, and saving.

docs/your-own-study.md shows them at work. The files, in an order to read them::

    run.py                        `Run`, through which a notebook uses the rest
    parameters.py, validators.py  what the parameters cell declares, and what each accepts
    history.py                    finds that cell in a running kernel
    sweeps.py, cache.py           computing over a grid, and keeping the results
    fingerprint.py                the keys of that cache
    libraries.py, solver_code.py  the versions and the hash of the solvers that go into a key
    cluster.py                    the connection to Dask
    rows.py, tables.py            results as tidy tables
    transfer.py                   the exact free energy of a small lattice
    plots.py, schematics.py       figures and diagrams
    pages.py, pictures.py         generated Markdown, and the shipped images
    manifest.py, files.py         what made each file, and how files are written
"""

from .pages import say, show
from .pictures import load_pictures
from .rows import row, spin_rows
from .run import Run
from .tables import largest_gaps

__all__ = ["Run", "largest_gaps", "load_pictures", "row", "say", "show", "spin_rows"]
