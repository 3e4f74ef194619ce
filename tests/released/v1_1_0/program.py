"""A reader's program over everything that 1.1.0 added. As a script it stores what it computes."""

import json
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from PIL import Image
from scipy import stats

import rlbp
from rlbp import moment_bp, population_dynamics
from rlbp.compendium import largest_gaps, load_pictures, plots, row, say, show, spin_rows
from rlbp.support import imagefiles

SOLUTION = "free_energy marginals pair_marginals magnetization converged"
ATTRIBUTES = {
    rlbp.Lattice: "rows cols periodic nodes edges",
    rlbp.Model: "n q edges states pair bias beta",
    rlbp.Solution: f"{SOLUTION} messages message_covariances",
    rlbp.Samples: "free_energies magnetizations marginals unconverged converged",
    rlbp.MeanField: "m free_energy converged",
    rlbp.Population: "free_energy free_energy_error magnetization magnetization_error converged",
    rlbp.Prediction: "mse per_pixel converged",
    rlbp.Simulation: "mse errors per_pixel unconverged converged",
    rlbp.Denoised: "image std sigma alpha converged",
}
EDGES = [("mill", "weir", 0.4), ("weir", "lock", 0.3), ("lock", "mill", -0.2), ("lock", 7, 0.5)]
LABELS = ["mill", "weir", "lock", 7]
H = pd.Series({7: 0.3, "lock": -0.2, "mill": 0.5, "weir": 0.0})
FIELDS = stats.norm(H, 0.8)
READINGS = np.random.default_rng(0).normal(0.2, 1, 50)


def models():
    graph = nx.Graph()
    graph.add_weighted_edges_from(EDGES)
    rng, states = np.random.default_rng(0), [-1, 0, 1]
    return {
        "lattice": rlbp.lattice(2, 3),
        "weighted": rlbp.spin_model(graph, coupling="weight"),
        "keyed couplings": rlbp.spin_model(graph, coupling={(v, u): J for u, v, J in EDGES}),
        "Model": rlbp.Model(
            graph,
            states,
            unary=dict.fromkeys(LABELS, np.multiply),
            pair={(v, u): rng.normal(0, 0.3, (3, 3)) for u, v, _ in EDGES},
            bias=pd.DataFrame(rng.normal(size=(4, 3)), LABELS[::-1], states[::-1]),
            beta=0.9,
        ),
    }


def solutions(model, spins):
    site = {"states": [-1, 1], "unary": np.multiply, "fields": stats.ecdf(READINGS)}
    measured = {
        "mill": stats.ecdf(READINGS),
        "weir": stats.gaussian_kde(READINGS),
        "lock": stats.rv_histogram(np.histogram(READINGS, 5), density=False),
        7: 0.3,
    }
    return {
        "exact": rlbp.exact(model, H),
        "loopy_bp": rlbp.loopy_bp(model, dict(H)),
        "replica_bp": rlbp.replica_bp(model, FIELDS),
        "moment_bp": moment_bp(model, FIELDS),
        "moment_bp of spins": moment_bp(spins, FIELDS),
        "measured fields": rlbp.replica_bp(spins, measured),
        "sample_loopy_bp": rlbp.sample_loopy_bp(model, FIELDS, 20, tol=1e-10),
        "sampled measurements": rlbp.sample_loopy_bp(spins, measured, 20, tol=1e-10),
        "mean_field": rlbp.mean_field(**site, beta=2),
        "population_dynamics": population_dynamics(
            degree=3, pair=[[0.2, -0.2], [-0.2, 0.2]], **site, size=200, sweeps=40
        ),
    }


def pictures(folder):
    rng = np.random.default_rng(0)
    clean = np.tile(np.repeat([1000.0, 3000.0], 12), (24, 1))
    Image.fromarray(rng.normal(clean, 150).astype(np.uint16)).save(folder / "photo.png")
    image = rlbp.load_image(path=folder / "photo.png", q=4, size=6, white=4095)
    holed = rng.normal(image, 0.5)
    holed[2, 3] = np.nan
    colour = rng.normal(clean[6:18, 6:18, None] / [20, 30, 40], 8)
    blind = rlbp.denoise(folder / "photo.png")
    blind.save(path=folder / "denoised.png")
    return {
        "load_image": image,
        "restore": rlbp.restore(holed, 4, 0.4, 0.5),
        "restore one channel": rlbp.restore(np.ma.masked_invalid(holed)[..., None], 4, 0.4, 0.5),
        "predict_mse": rlbp.predict_mse(image, 4, 0.4, 0.5, method="moment"),
        "simulate_mse": rlbp.simulate_mse(image, 4, 0.4, 0.5, samples=20, tol=1e-10),
        "denoise a file": blind,
        "denoise": rlbp.denoise(noisy=colour, sigma=8, alpha=1.2, prior="absolute", q=48),
        "denoised file": imagefiles.read(folder / "denoised.png").values / 65535,
    }


def tables(spins):
    rows = []
    for sigma in (0.5, 1):
        fields = stats.norm(0.1, sigma)
        sampled = rlbp.sample_loopy_bp(spins, fields, 20, tol=1e-10)
        found = spin_rows(method="replica BP", results=[rlbp.replica_bp(spins, fields)])
        found += spin_rows("LBP", [sampled])
        found += [row(method="mine", quantity="f", values=[1.0, 2.0], unconverged=1)]
        rows += [{"sigma": sigma} | entry for entry in found]
    table = pd.DataFrame(rows)
    say(text="A *table*.")
    show(table=table, digits=3)
    figure = plots.chart(table=table, x="sigma", quantity="f", by=None, bars="sem")
    _, axes = plots.panels(columns=2, rows=3)
    return {
        "rows": table[["mean", "std", "sem", "samples", "unconverged"]].to_numpy(),
        "largest_gaps": largest_gaps(table=table, by="quantity")["gap"].to_numpy(),
        "plots": np.array([len(figure.axes), len(axes)]),
        "load_pictures": load_pictures(names=["coffee"], q=8, size=4, white=None)["coffee"],
    }


def compute(folder):
    made = models()
    spins = made["weighted"]
    return made | solutions(made["Model"], spins) | pictures(folder) | tables(spins)


def numbers(objects):
    """Every documented number of these objects, as flat lists."""
    found = {}
    for name, made in objects.items():
        names = ATTRIBUTES.get(type(made), "").split()
        values = {key: getattr(made, key) for key in names} or {"array": made}
        if hasattr(made, "to_frame"):
            values["to_frame"] = made.to_frame().loc[H.index, 1.0]
        if hasattr(made, "scores"):
            values["scores"] = [*made.scores.items()]
        for key, value in values.items():
            found[f"{name}.{key}"] = None if value is None else np.ravel(value).tolist()
    return found


if __name__ == "__main__":
    objects = compute(Path())
    Path("photo.png").unlink()
    Path("denoised.png").unlink()
    Path("objects.pickle").write_bytes(pickle.dumps(objects))  # before pair marginals are cached
    Path("answers.json").write_text(json.dumps(numbers(objects)) + "\n")
