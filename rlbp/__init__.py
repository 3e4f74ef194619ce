"""Replica belief propagation: what loopy belief propagation does on average over random fields.

This is an independent implementation of Yasuda, Kataoka and Tanaka, Phys. Rev. E 92, 042120
(2015). Equation numbers are those of its arXiv version, 1503.04585. LBP stands for loopy belief
propagation. Throughout, n counts the vertices and q the states of a vertex.

The files at the top of the package follow the paper::

    reference.py                  its equations in plain NumPy: start here
    model.py, graphs.py           Section II A    the model
    propagation.py, solution.py   II B, III C     LBP and replica BP
    sampling.py, enumeration.py   III D           what replica BP is checked against
    meanfield.py                  III E           the solvable case
    restoration.py, images.py     IV              image restoration
    noise.py                      IV              the noise on an image

The folders hold our extensions and the machinery. Each one's ``__init__.py`` describes it.
"""

from . import _aliases  # noqa: F401  (lets old pickles open)
from . import reference as reference
from .beyond.moments import moment_bp
from .beyond.population import Population, population_dynamics
from .denoising import Denoised, denoise
from .engine.observing import Realizations
from .enumeration import exact
from .graphs import Lattice, lattice
from .images import load_image
from .meanfield import MeanField, mean_field
from .model import Model, spin_model
from .propagation import loopy_bp, replica_bp
from .restoration import Prediction, Simulation, predict_mse, restore, simulate_mse
from .sampling import Samples, draw_fields, sample_loopy_bp
from .solution import BiasWarning, ConvergenceWarning, Solution

__version__ = "2.0.0"

__all__ = [
    "BiasWarning",
    "ConvergenceWarning",
    "Denoised",
    "Lattice",
    "MeanField",
    "Model",
    "Population",
    "Prediction",
    "Realizations",
    "Samples",
    "Simulation",
    "Solution",
    "denoise",
    "draw_fields",
    "exact",
    "lattice",
    "load_image",
    "loopy_bp",
    "mean_field",
    "moment_bp",
    "population_dynamics",
    "predict_mse",
    "replica_bp",
    "restore",
    "sample_loopy_bp",
    "simulate_mse",
    "spin_model",
]
