"""A reader's program over everything that 1.3.0 added. As a script it stores what it computes."""

import json
import pickle
from pathlib import Path

import numpy as np
from PIL import Image, ImageCms
from scipy import stats

import rlbp

SAMPLES = "free_energies magnetizations marginals free_energy_error magnetization_error converged"
ATTRIBUTES = {
    rlbp.Model: "n q edges states pair beta",
    rlbp.Solution: "free_energy marginals pair_marginals messages estimated_bias converged",
    rlbp.Samples: SAMPLES,
    rlbp.Population: "free_energy free_energy_error magnetization converged",
    rlbp.Prediction: "mse per_pixel converged",
    rlbp.Simulation: "mse mse_error errors per_pixel converged",
    rlbp.Denoised: "image std sigma alpha converged",
}
FIELDS = stats.norm(0.1, 0.8)
# The numbers of these are stored, but later releases draw or judge them in another way.
REDRAWN = ("latin", "latin picture", "given rows")


def overlap(batch):
    return ((batch.marginals @ [-1, 1]) ** 2).mean(axis=1)


def compute(folder):
    weak, strong = (rlbp.spin_model(rlbp.lattice(3, 3), coupling=J) for J in (0.2, 1.2))
    rng, fine = np.random.default_rng(0), {"tol": 1e-10}
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB"))
    exif[271] = "Maker"
    noisy = rng.normal(np.tile(np.repeat([40.0, 160.0], 12), (24, 1)), 10).astype(np.uint8)
    Image.fromarray(noisy).save(folder / "photo.png", exif=exif, icc_profile=profile.tobytes())
    ramp = [[0, 1, 3]], 4, 0.4, 0.5
    return {
        "Model": weak,
        "replica_bp": rlbp.replica_bp(weak, FIELDS),
        "moment_bp": rlbp.moment_bp(weak, FIELDS),
        "observed": rlbp.sample_loopy_bp(weak, FIELDS, 20, observe={"q": overlap}, **fine),
        "lowest": rlbp.sample_loopy_bp(strong, FIELDS, 20, start="lowest", **fine),
        "latin": rlbp.sample_loopy_bp(weak, FIELDS, 20, design="latin", **fine),
        "given rows": rlbp.sample_loopy_bp(weak, rng.normal(size=(20, 9)), **fine),
        "population_dynamics": rlbp.population_dynamics(
            3, [-1, 1], np.multiply, strong.pair, FIELDS, start="ordered", size=200, sweeps=40
        ),
        "predict_mse": rlbp.predict_mse(*ramp),
        "latin picture": rlbp.simulate_mse(*ramp, samples=20, design="latin", **fine),
        "denoise": rlbp.denoise(folder / "photo.png"),
    }


def numbers(objects):
    """Every documented number of these objects, as flat lists."""
    found = {"observed.q": objects["observed"].observed["q"].tolist()}
    for name, made in objects.items():
        for key in ATTRIBUTES[type(made)].split():
            value = getattr(made, key)
            found[f"{name}.{key}"] = None if value is None else np.ravel(value).tolist()
    return found


if __name__ == "__main__":
    objects = compute(Path())
    Path("photo.png").unlink()
    Path("objects.pickle").write_bytes(pickle.dumps(objects))  # before pair marginals are cached
    Path("answers.json").write_text(json.dumps(numbers(objects)) + "\n")
