"""A reader's program, written against 1.0.0. As a script it stores what it computes."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import networkx as nx
import numpy as np
from PIL import Image
from scipy import stats

import rlbp

SOLUTION = "free_energy marginals pair_marginals magnetization converged"
ATTRIBUTES = {
    rlbp.Lattice: "rows cols periodic nodes edges",
    rlbp.Model: "n q states pair bias beta",
    rlbp.Solution: f"{SOLUTION} messages message_covariances",
    rlbp.Samples: "free_energies magnetizations marginals free_energy magnetization unconverged",
    rlbp.MeanField: "m free_energy converged",
    rlbp.Population: "free_energy free_energy_error magnetization magnetization_error converged",
    rlbp.Prediction: "mse per_pixel converged",
    rlbp.Simulation: "mse errors per_pixel unconverged converged",
}
FIELDS, H = stats.norm(0.1, 0.8), [0.3, -0.2, 0.5, 0.0]
OPTIONS = {"damping": 0.1, "tol": 1e-10, "max_sweeps": 2000}


def models():
    rng = np.random.default_rng(0)
    grid = rlbp.lattice(rows=3, cols=4, periodic=True)
    return {
        "lattice": grid,
        "spin_model": rlbp.spin_model(graph=grid, q=2, coupling=0.3, beta=1.1),
        "Model": rlbp.Model(
            graph=nx.Graph([("c", "a"), ("a", "b"), ("b", "c"), ("b", (1, 2))]),
            states=[-1, 0, 1],
            unary=np.multiply,
            pair=rng.normal(0, 0.3, (4, 3, 3)),
            bias=rng.normal(size=(4, 3)),
            beta=0.9,
        ),
    }


def solutions(model, executor):
    random = {"model": model, "fields": FIELDS}
    site = {"states": [-1, 1], "unary": np.multiply, "fields": FIELDS, "beta": 1.5}
    population = {"start": "ordered", "size": 200, "sweeps": 40, "seed": 1}
    return {
        "exact": rlbp.exact(model=model, h=H),
        "loopy_bp": rlbp.loopy_bp(model=model, h=H, start="ordered", **OPTIONS),
        "replica_bp": rlbp.replica_bp(**random, start="uniform", **OPTIONS),
        "moment_bp": rlbp.moment_bp(**random, start="uniform", **OPTIONS),
        "draw_fields": rlbp.draw_fields(**random, samples=20, seed=2),
        "sample_loopy_bp": rlbp.sample_loopy_bp(
            **random, samples=20, seed=2, executor=executor, start="ordered", **OPTIONS
        ),
        "mean_field": rlbp.mean_field(**site, g=[-1, 1]),
        "population_dynamics": rlbp.population_dynamics(
            degree=3, pair=[[0.2, -0.2], [-0.2, 0.2]], **site, **population
        ),
    }


def pictures(folder, executor):
    Image.radial_gradient("L").save(folder / "photo.png")
    image = rlbp.load_image(path=folder / "photo.png", q=4, size=(5, 6))
    noisy = np.random.default_rng(0).normal(image, 0.5)
    common = {"q": 4, "alpha": 0.4, "sigma": 0.5, "prior": "absolute", **OPTIONS}
    return {
        "load_image": image,
        "restore": rlbp.restore(noisy=noisy, **common),
        "predict_mse": rlbp.predict_mse(image=image, method="replica", **common),
        "simulate_mse": rlbp.simulate_mse(
            image=image, samples=20, seed=3, executor=executor, **common
        ),
    }


def compute(folder):
    made = models()
    with ThreadPoolExecutor(2) as executor:
        return made | solutions(made["Model"], executor) | pictures(folder, executor)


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
    Path("photo.png").unlink()
    Path("objects.pickle").write_bytes(pickle.dumps(objects))  # before pair marginals are cached
    Path("answers.json").write_text(json.dumps(numbers(objects)) + "\n")
