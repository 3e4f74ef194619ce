"""Cases that need a fresh process: python footprint.py CASE SIZE prints seconds and peak memory."""

import io
import json
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from PIL import Image
from scipy import stats

import rlbp

FIRST_CALLS = {
    "readme": "`replica_bp` and `sample_loopy_bp`, as in the README",
    "moment": "`moment_bp`",
    "denoise": "`denoise`, on 64×64 pixels",
}


def readme_example() -> None:
    model = rlbp.spin_model(rlbp.lattice(8, 8), 2, 0.2)
    rlbp.replica_bp(model, stats.norm())
    rlbp.sample_loopy_bp(model, stats.norm(), 10_000)


def denoise_as(kind: str, noisy: np.ndarray) -> None:
    if rlbp.denoise(noisy).noise != kind:
        raise RuntimeError(f"the noise was not taken for {kind}")


def noisy_photograph(kind: str, megapixels: int) -> np.ndarray:
    rng, clean = np.random.default_rng(0), rlbp.load_image("data/images/coffee_large.png", 256)
    values = rng.poisson(clean / 4) * 4 if kind == "photon" else rng.normal(clean, 20)
    tile = values.clip(0, 255).astype(np.uint8)
    if kind == "camera":
        Image.fromarray(tile).save(file := io.BytesIO(), "JPEG")
        tile = np.asarray(Image.open(file))
    height, width = int(866 * megapixels**0.5), int(1155 * megapixels**0.5)
    return np.tile(tile, (20, 20, 1))[:height, :width].copy()


def prepare(case: str, size: int) -> Callable[[], Any]:
    """Return the call that is to be timed."""
    spins = rlbp.spin_model(rlbp.lattice(8, 8), 2, 0.2)
    grey = rlbp.load_image("data/images/astronaut.png")[..., 0]
    match case.split():
        case ["readme"]:
            return readme_example
        case ["moment"]:
            return partial(rlbp.moment_bp, spins, stats.norm())
        case ["denoise"]:
            return partial(rlbp.denoise, np.random.default_rng(0).normal(np.eye(64), 0.2))
        case ["denoise", kind]:
            return partial(denoise_as, kind, noisy_photograph(kind, size))
        case ["samples"]:
            return partial(rlbp.sample_loopy_bp, spins, stats.norm(), size)
        case ["spins"]:
            rlbp.replica_bp(spins, stats.norm())  # this loads the compiled code
            large = rlbp.spin_model(rlbp.lattice(size, size), 8, 0.2)
            return partial(rlbp.replica_bp, large, stats.norm(0.1))
        case ["pixels"]:
            rlbp.predict_mse(grey, 8, 0.4, 0.5)  # this loads the compiled code
            return partial(rlbp.predict_mse, np.tile(grey, (size // 64, size // 64)), 8, 0.4, 0.5)
    raise ValueError(f"no case is called {case!r}")


def peak() -> float:
    """The process's peak resident memory in MB."""
    if sys.platform == "linux":  # ru_maxrss would include the parent's peak
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024e-6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    call = prepare(sys.argv[1], int(sys.argv[2]))
    began = time.perf_counter()
    call()
    print(json.dumps({"seconds": time.perf_counter() - began, "peak": peak()}))
