import os
import subprocess
import sys
import tomllib
from importlib import metadata

import pytest
import yaml
from helpers import ROOT, command
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import rlbp
from rlbp.publishing import cli

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_lock_pins_every_dependency_and_theirs():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    pins = {}
    for pin in (Requirement(line) for line in lines if not line.startswith("#")):
        (specifier,) = pin.specifier
        assert specifier.operator == "==" and not pin.url
        if not pin.marker or pin.marker.evaluate():
            pins[canonicalize_name(pin.name)] = specifier.version
    needs = PROJECT["dependencies"] + sum(PROJECT["optional-dependencies"].values(), [])
    # Another version of a library, as conda or pip may give, has other needs than the pinned one.
    as_pinned = [name for name in pins if metadata.version(name) == pins[name]]
    needs += [need for name in as_pinned for need in metadata.requires(name) or []]
    for need in map(Requirement, needs):
        if not need.marker or need.marker.evaluate({"extra": ""}):
            assert need.specifier.contains(pins[canonicalize_name(need.name)]), need


def test_conda_installs_the_same_project():
    python, *packages, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())[
        "dependencies"
    ]
    assert python.replace("python=", ">=") == PROJECT["requires-python"]
    assert sorted(name.replace("-base", "") for name in packages) == PROJECT["dependencies"]
    assert pip == {"pip": ["-e ."]}


def test_the_citation():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert citation["version"] == rlbp.__version__
    assert citation["preferred-citation"]["url"].endswith("1503.04585")
    doi = citation["preferred-citation"]["doi"]
    assert all(
        doi in path.read_text("utf-8")
        for path in [ROOT / "README.md", *ROOT.glob("notebooks/*.ipynb")]
    )


def test_the_wheel_carries_the_notebooks_the_images_and_the_manual(installed):
    assert (installed / "site-packages/rlbp/py.typed").is_file()
    assert len(list(installed.glob("copies/*.ipynb"))) == 7
    assert (installed / "copies/02_mean_field.ipynb").read_text() == "mine"
    assert "def" in (installed / "site/equations.html").read_text("utf-8")


def test_the_site_shows_the_verdicts_of_an_earlier_releases_results(installed):
    page = (installed / "site/verdicts.html").read_text("utf-8")
    assert "from an earlier release" in page and "Claim 10" not in page and "Claim 11" in page


@pytest.mark.parametrize(
    ("disguise", "message"),
    [
        ("import sys; sys.version_info = (3, 15, 0)", "needs Python 3.11 to 3.14"),
        ("import platform as p; p.system, p.machine = 'Darwin'.strip, 'x86_64'.strip", "Intel Mac"),
    ],
)
def test_make_refuses_an_unsupported_machine_at_once(tmp_path, disguise, message):
    (tmp_path / "sitecustomize.py").write_text(disguise)
    for name in ("make.py", "requirements.lock", "pyproject.toml"):
        (tmp_path / name).write_bytes((ROOT / name).read_bytes())
    program, environment = [sys.executable, "make.py"], os.environ | {"PYTHONPATH": "."}
    result = subprocess.run(program, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert message in result.stderr and not (tmp_path / ".venv").exists()


def test_the_installed_command_is_the_module(tmp_path):
    (entry,) = metadata.entry_points(group="console_scripts", name="rlbp")
    assert entry.load() is cli.main
    assert command("rlbp", "--version", cwd=tmp_path).stdout.strip() == rlbp.__version__
