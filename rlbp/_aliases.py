"""Old names that programs, pickles and copied notebooks of earlier releases still use."""

import pkgutil
import sys
from types import ModuleType

ALIASES = {
    "rlbp.batches": "rlbp.engine.batches",
    "rlbp.calibration": "rlbp.denoising.calibration",
    "rlbp.imagefiles": "rlbp.support.imagefiles",
    "rlbp.iteration": "rlbp.engine.iteration",
    "rlbp.moments": "rlbp.beyond.moments",
    "rlbp.noise": "rlbp.denoising.white",
    "rlbp.population": "rlbp.beyond.population",
    "rlbp.tiles": "rlbp.denoising.tiles",
    "rlbp.kernels.layout.Nodes": "rlbp.kernels.layout.QuadratureTable",
    "rlbp.kernels.layout.Pairs": "rlbp.kernels.layout.PairTables",
    "rlbp.kernels.layout.Wiring": "rlbp.kernels.layout.CSRGraph",
    "rlbp.kernels.moments.Cloud": "rlbp.kernels.moments.CubatureRule",
    "rlbp.propagation._pair_marginals": "rlbp.engine.message_passing.pair_marginals",
}

for old, new in ALIASES.items():
    parent, _, name = old.rpartition(".")
    target = pkgutil.resolve_name(new)
    setattr(pkgutil.resolve_name(parent), name, target)
    if isinstance(target, ModuleType):
        sys.modules[old] = target
