"""What copies of release 1.0.0's four notebooks import. New notebooks use `rlbp.compendium`.

Their parameters cells state no ranges and no profile values, since 1.0.0 kept those in the
package. They are here, in the form of a parameters cell, and never change.
"""

from typing import Any

from . import run
from .pages import say, show
from .pictures import load_pictures

__all__ = ["Run", "say", "show"]

_COMMON = """
seed = 0  # | whole 0 to 4294967295
tol = 1e-9  # | 1e-13 to 1e-3
"""
_PICTURES = """
images = ["astronaut", "chelsea", "coffee"]  # | images
q = 8  # | whole 2 to 32
sigma = 0.5  # | 0.01 to 50
"""
_CELLS = {
    "01_validity_checks": """
samples = None  # | whole 2 to 1e7 | quick 400 | paper 10000
graphs = None  # | whole 2 to 1e7 | quick 3 | paper 100
coupling_sets = None  # | whole 2 to 1e7 | quick 3 | paper 200
field_samples = None  # | whole 2 to 1e7 | quick 32 | paper 100
sigmas = [0, 0.2, ..., 2]  # | each 0 to 50
couplings = [0, 0.1, ..., 1.2]  # | each -50 to 50
fine_couplings = [0, 0.1, ..., 1.2, 0.65, 0.75, 0.82, 0.84, 0.85, ..., 0.88, 0.95]
# | each -50 to 50
mean_couplings = [0, 0.3, 0.6, 0.7, 0.8, 0.85, ..., 1.1, 1.2, 1.35, 1.5]  # | each -50 to 50
""",
    "02_mean_field": """
samples = None  # | whole 2 to 1e7 | quick 64 | paper 2000
sizes = None  # | each whole 3 to 2000 | quick 10, 25, 50, 100, 200, 400
# | paper 10, 15, 25, 35, 50, 70, 100, 140, 200, 280, 400
beta = 2.0  # | 0.01 to 100
sigma = 0.5  # | 0 to 50
h = 0.3  # | 0.001 to 50
points = None  # | whole 2 to 500 | quick 12 | paper 48
""",
    "03_image_restoration": f"""{_PICTURES}
size = 64  # | whole 1 to 2048
samples = None  # | whole 2 to 1e7 | quick 32 | paper 10000
alpha = 0.4  # | 0 to 20
alphas = [0.1, 0.2, ..., 1]  # | each 0 to 20
sigmas = [0.2, 0.3, ..., 0.8, 1, 1.25, 1.5]  # | each 0.01 to 50
""",
    "04_beyond_the_paper": f"""{_PICTURES}
size = 32  # | whole 1 to 512
samples = None  # | whole 2 to 1e7 | quick 96 | paper 2000
population = None  # | whole 100 to 1e7 | quick 1000 | paper 10000
population_sweeps = None  # | whole 4 to 1e7 | quick 120 | paper 600
couplings = None  # | each 0 to 5 | quick 0, 0.1, ..., 1.2
# | paper 0,0.1,...,1.2, 0.55,0.65,0.75,0.95, 0.62,0.64,...,0.72, 0.82,0.84,0.85,...,0.88
sigmas = None  # | each 0.1 to 3 | quick 0.2, 0.8, 1.4, 2 | paper 0.2, 0.4, ..., 2
degrees = None  # | each whole 3 to 12 | quick 3 | paper 3, 4, 6
map_points = None  # | whole 2 to 20 | quick 3 | paper 5
alphas = None  # | each 0 to 20 | quick 0.1, 0.4, ..., 1.9 | paper 0.1, 0.2, ..., 1.9
""",
}


class Run(run.Run):
    """A Run for a notebook of 1.0.0, which also loads the notebook's pictures."""

    def __init__(self, notebook: str, variables: dict[str, Any]) -> None:
        super().__init__(notebook, variables)
        values = self.record["parameters"]
        self.pictures = load_pictures(values.get("images", []), values.get("q"), values.get("size"))

    @staticmethod
    def declarations(notebook: str, cell: str) -> str:
        """Put the ranges and profile values of 1.0.0 before the cell."""
        return _COMMON + _CELLS[notebook] + cell if notebook in _CELLS else cell

    @staticmethod
    def axis(values: Any) -> Any:
        """Leave the values as they are, since in 1.0.0 only a list was an axis."""
        return values
