"""Old names that programs, pickles and copied notebooks of earlier releases still use."""

import sys
from importlib import import_module

MOVED_MODULES = {
    "rlbp.batches": "rlbp.engine.batches",
    "rlbp.calibration": "rlbp.denoising.calibration",
    "rlbp.imagefiles": "rlbp.support.imagefiles",
    "rlbp.iteration": "rlbp.engine.iteration",
    "rlbp.moments": "rlbp.beyond.moments",
    "rlbp.noise": "rlbp.denoising.white",
    "rlbp.population": "rlbp.beyond.population",
    "rlbp.tiles": "rlbp.denoising.tiles",
}
RENAMED = {
    "rlbp.kernels.layout.Nodes": "rlbp.kernels.layout.QuadratureTable",
    "rlbp.kernels.layout.Pairs": "rlbp.kernels.layout.PairTables",
    "rlbp.kernels.layout.Wiring": "rlbp.kernels.layout.CSRGraph",
    "rlbp.kernels.moments.Cloud": "rlbp.kernels.moments.CubatureRule",
    "rlbp.propagation._pair_marginals": "rlbp.engine.message_passing.pair_marginals",
}


def _bind(path: str, target: object) -> None:
    module, _, name = path.rpartition(".")
    setattr(import_module(module), name, target)


for old, new in MOVED_MODULES.items():
    sys.modules[old] = import_module(new)
    _bind(old, sys.modules[old])

for old, new in RENAMED.items():
    module, _, name = new.rpartition(".")
    _bind(old, getattr(import_module(module), name))
