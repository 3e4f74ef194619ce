"""Names under which earlier releases pickled what has since moved."""

import sys

from . import propagation
from .beyond import moments, population
from .engine import message_passing
from .kernels import layout
from .kernels import moments as moment_kernels

sys.modules.update({"rlbp.moments": moments, "rlbp.population": population})
vars(layout).update(Nodes=layout.QuadratureTable, Wiring=layout.CSRGraph)
vars(moment_kernels).update(Cloud=moment_kernels.CubatureRule)
vars(propagation).update(_pair_marginals=message_passing.pair_marginals)
