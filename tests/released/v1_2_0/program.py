"""A reader's program over everything that 1.2.0 added. As a script it stores what it computes."""

import json
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import xarray as xr
from scipy import stats

import rlbp
from rlbp import reference
from rlbp.compendium import row, spin_rows
from rlbp.support import imagefiles

SOLUTION = "free_energy marginals pair_marginals converged"
ATTRIBUTES = {
    rlbp.Model: "n q edges states pair beta",
    rlbp.Solution: f"{SOLUTION} magnetization messages",
    reference.Result: SOLUTION,
    rlbp.Samples: "free_energy free_energies magnetization magnetizations marginals unconverged",
    rlbp.MeanField: "m free_energy converged",
    rlbp.Population: "free_energy free_energy_error magnetization magnetization_error converged",
    rlbp.Prediction: "mse per_pixel converged",
    rlbp.Simulation: "mse errors per_pixel unconverged converged",
    rlbp.Denoised: "image std sigma alpha converged",
}
LABELS = ["mill", "weir", "lock", "quay"]
H = xr.DataArray([0.3, -0.2, 0.5, -0.9], {"vertex": LABELS[::-1]})
FIELDS = stats.norm(0, 0.8)


def solutions():
    model = rlbp.spin_model(nx.complete_graph(LABELS), coupling=1.1)
    weak = rlbp.spin_model(rlbp.lattice(2, 3), q=3, coupling=0.3)
    site = {"states": [-1, 1], "unary": np.multiply, "fields": FIELDS}
    return {
        "Model": model,
        "loopy_bp": rlbp.loopy_bp(model, H, start="lowest"),
        "replica_bp": rlbp.replica_bp(model, FIELDS, start="lowest"),
        "moment_bp": rlbp.moment_bp(model, FIELDS, start="lowest"),
        "sample_loopy_bp": rlbp.sample_loopy_bp(weak, FIELDS, 20, 1, None, tol=1e-10),
        "fixed fields": rlbp.sample_loopy_bp(model, H, 2, tol=1e-10),
        "draw_fields": rlbp.draw_fields(weak, FIELDS, 3, 1),
        "population_dynamics": rlbp.population_dynamics(
            degree=3, pair=[[0.2, -0.2], [-0.2, 0.2]], **site, size=200, sweeps=40
        ),
        "reference.loopy_bp": reference.loopy_bp(model=weak, h=0.1),
        "reference.replica_bp": reference.replica_bp(model=weak, fields=FIELDS),
        "reference.mean_field": reference.mean_field(**site, g=None, beta=3),
        "reference.predict_mse": reference.predict_mse([[0, 0, 3]], q=4, alpha=0.4, sigma=0.5),
    }


def pictures(folder):
    rng = np.random.default_rng(0)
    clean = np.tile(np.repeat([40.0, 160.0], 12), (24, 1))
    white = rlbp.denoise(rng.normal(clean, 10).astype(np.float32), noise="white")
    white.save(folder / "denoised.tif")
    counts = rng.poisson(np.tile(np.linspace(20, 200, 160), (160, 1))).astype(np.uint16)
    return {
        "simulate_mse": rlbp.simulate_mse([[0, 1, 3]], 4, 0.4, 0.5, samples=20, tol=1e-10),
        "denoise": white,
        "denoise photons": rlbp.denoise(counts, noise="photon").image[::20, ::20],
        "denoised file": imagefiles.read(folder / "denoised.tif").values,
    }


def tables():
    models = [rlbp.spin_model(nx.random_regular_graph(3, 8, seed=k), 2, 0.3) for k in range(3)]
    sampled = [rlbp.sample_loopy_bp(m, FIELDS, 20, k, tol=1e-10) for k, m in enumerate(models)]
    rows = spin_rows("LBP", sampled) + spin_rows("LBP", sampled[:1])
    rows += spin_rows("replica BP", [rlbp.replica_bp(model, FIELDS) for model in models])
    rows += [row("LBP", "f", [result.free_energies for result in sampled])]
    return {"rows": np.array([[r[key] for key in ("mean", "std", "sem", "samples")] for r in rows])}


def compute(folder):
    return solutions() | pictures(folder) | tables()


def numbers(objects):
    """Every documented number of these objects, as flat lists."""
    found = {}
    for name, made in objects.items():
        names = ATTRIBUTES.get(type(made), "").split()
        values = {key: getattr(made, key) for key in names} or {"array": made}
        for key, value in values.items():
            found[f"{name}.{key}"] = None if value is None else np.ravel(value).tolist()
    return found


if __name__ == "__main__":
    objects = compute(Path())
    Path("denoised.tif").unlink()
    Path("objects.pickle").write_bytes(pickle.dumps(objects))  # before pair marginals are cached
    Path("answers.json").write_text(json.dumps(numbers(objects)) + "\n")
