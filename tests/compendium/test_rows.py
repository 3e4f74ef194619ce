"""No row is changed, hidden or wrongly normalized between a swept function and its table."""

import functools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import product, python
from pytest import approx
from scipy import stats

import rlbp
from rlbp.compendium import largest_gaps, row, spin_rows
from rlbp.compendium.cache import Cache
from rlbp.compendium.sweeps import sweep

FIELDS = stats.norm()


def graphs(first, sizes):
    return [
        rlbp.spin_model(nx.random_regular_graph(3, n, seed=first + k), 2, 0.2)
        for k, n in enumerate(sizes)
    ]


@pytest.mark.parametrize("sizes", [[20] * 8, [20, 22, 24, 26]])
@pytest.mark.parametrize("design", ["independent", "latin"])
@pytest.mark.parametrize("step", [0, 1], ids=["one seed", "own seeds"])
def test_an_error_bar_over_models_is_never_too_small(sizes, design, step):
    rows = []
    for first in range(0, 1000, 10):
        results = [
            rlbp.sample_loopy_bp(model, FIELDS, 100, first + step * k, design=design)
            for k, model in enumerate(graphs(first, sizes))
        ]
        rows.append(spin_rows("LBP", results)[0])
    table = pd.DataFrame(rows)
    ratio = np.sqrt((table["sem"] ** 2).mean()) / table["mean"].std()
    assert 0.8 < ratio < (1.25 if step else 2.5)  # with one seed it is only an upper bound


def test_a_row_of_values_finds_the_noise_that_its_models_share():
    def values(step):
        numbered = enumerate(graphs(0, [20] * 8))
        return np.array(
            [rlbp.sample_loopy_bp(m, FIELDS, 100, step * k).free_energies / 20 for k, m in numbered]
        )

    assert row("LBP", "f", values(0))["sem"] == approx(stats.sem(values(0)[0]), rel=0.1)
    assert row("LBP", "f", values(1))["sem"] == approx(stats.sem(values(1).mean(axis=1)))


def test_each_model_is_divided_by_its_own_size():
    rings = [rlbp.loopy_bp(rlbp.spin_model(nx.cycle_graph(n), 2, 0.3), 0) for n in (10, 30)]
    assert spin_rows("LBP", rings)[0]["mean"] == approx(-np.log(2 * np.cosh(0.3)))


def test_too_little_to_summarize():
    one = spin_rows("LBP", [rlbp.sample_loopy_bp(graphs(0, [8])[0], FIELDS, 1)])[0]
    assert np.isnan([one["sem"], one["std"]]).all()
    found = rlbp.population_dynamics(3, [-1, 1], product, np.eye(2) / 4, FIELDS, size=200)
    f, M, _ = spin_rows("population", [found])
    assert (f["mean"], f["sem"]) == (found.free_energy, found.free_energy_error)
    assert (M["mean"], M["sem"]) == (found.magnetization, found.magnetization_error)
    with pytest.raises(ValueError, match="no point with both"):
        largest_gaps(pd.DataFrame([row("replica BP", "f", 1), row("LBP", "M", [1, 2])]), "quantity")
    with pytest.raises(TypeError, match="must be a list"):
        spin_rows("LBP", [])


def test_a_column_does_not_hide_an_axis(tmp_path):
    rows, _ = sweep(lambda std: row("mine", "y", 2 * std), {"std": [0.5, 1.5]}, Cache(tmp_path))
    assert [(entry["std (axis)"], entry["std"]) for entry in rows] == [(0.5, 0), (1.5, 0)]
    assert sweep(lambda x: {"x": x, "y": 1}, {"x": [3]}, Cache(tmp_path))[0] == [{"x": 3, "y": 1}]


def test_one_dict_may_be_yielded_twice(tmp_path):
    def point():
        entry = {"z": np.zeros(1)}
        for entry["y"] in (3, 9):
            entry["z"] += 1
            yield entry

    assert sweep(point, {}, Cache(tmp_path))[0] == [{"z": [1], "y": 3}, {"z": [2], "y": 9}]


@pytest.mark.parametrize("memoize", [functools.cache, functools.lru_cache(4)])
def test_a_memoized_function_puts_no_stale_number_in_the_cache(tmp_path, memoize):
    variables = {"__name__": "__main__", "memoize": memoize}
    exec("scaled = memoize(lambda x: degree * x)\npoint = lambda x: {'y': scaled(x)}", variables)
    cache = Cache(tmp_path, kept_for="ever")
    for variables["degree"] in (4, 6, 4):
        assert sweep(variables["point"], {"x": [1]}, cache)[0][0]["y"] == variables["degree"]


def test_a_script_gets_our_style_and_keeps_its_own_settings():
    code = """
import matplotlib
before = {**matplotlib.rcParams.find_all("font|axes|lines|legend|savefig|pdf")}
from rlbp.compendium import plots
_, (ax,) = plots.panels()
print(all(matplotlib.rcParams[key] == before[key] for key in before), ax.spines.top.get_visible())
"""
    assert python(code).split() == ["True", "False"]
