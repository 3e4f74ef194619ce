"""Cases that need a fresh process: python footprint.py CASE SIZE prints one measurement."""

import io
import json
import resource
import sys
import time
import warnings

BEGAN = time.perf_counter()


def main(case: str, size: int) -> None:
    import numpy as np
    from PIL import Image
    from scipy import stats

    import rlbp

    model = rlbp.spin_model(rlbp.lattice(8, 8), 2, 0.2)
    rlbp.replica_bp(model, stats.norm())
    result = {"startup": time.perf_counter() - BEGAN}
    if case == "samples":
        rlbp.sample_loopy_bp(model, stats.norm(), size)
    if case.startswith("denoise "):
        rng, shape = np.random.default_rng(0), (int(866 * size**0.5), int(1155 * size**0.5), 3)
        clean, kind = rlbp.load_image("data/images/coffee_large.png", 256), case.split()[1]
        tile = (rng.poisson(clean / 4) * 4 if kind == "photon" else rng.normal(clean, 20)).clip(
            0, 255
        )
        if kind == "camera":
            Image.fromarray(tile.astype(np.uint8)).save(file := io.BytesIO(), "JPEG")
            tile = np.asarray(Image.open(file))
        noisy = np.tile(tile.astype(np.uint8), (20, 20, 1))[: shape[0], : shape[1]].copy()
        began = time.perf_counter()
        if rlbp.denoise(noisy).noise != kind:
            raise RuntimeError(f"the noise was not taken for {kind}")
        result["seconds"] = time.perf_counter() - began
    if case == "pixels":
        tile = rlbp.load_image("data/images/astronaut.png")[..., 0]
        rlbp.predict_mse(tile[:4, :4], 8, 0.4, 0.5)
        result["before"] = peak()
        image, times = np.tile(tile, (size // 64, size // 64)), []
        warnings.simplefilter("ignore", rlbp.ConvergenceWarning)
        for sweeps in (1, 4) * (1 if size > 256 else 5):
            began = time.perf_counter()
            # The quadratic prior is stiff enough to get a second try when the sweeps run out.
            rlbp.predict_mse(image, 8, 0.4, 0.5, "absolute", tol=0, max_sweeps=sweeps)
            times.append(time.perf_counter() - began)
        result["sweep"] = (min(times[1::2]) - min(times[::2])) / 3
        rlbp.predict_mse(image, 8, 0.4, 0.5)
    print(json.dumps(result | {"peak": peak()}))


def peak() -> float:
    """The process's peak resident memory in MB."""
    if sys.platform == "linux":  # ru_maxrss would include the parent's peak
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024e-6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
