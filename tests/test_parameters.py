import nbformat
import papermill
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

from rlbp.compendium import cli, parameters
from rlbp.compendium.notebook import Run

IMAGES = "03_image_restoration"


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("tol", "1e-9", 1e-9),
        ("samples", "1e3", 1000),
        ("show_progress", "false", False),
        ("show_progress", "No", False),
        ("alphas", "[0.2, 0.4]", [0.2, 0.4]),
        ("alphas", "0.4,2e-1", [0.2, 0.4]),
        ("alphas", ["1e-1", 1], [0.1, 1]),
        ("alphas", 0.3, [0.3]),
        ("images", "['coffee', chelsea]", ["coffee", "chelsea"]),
        ("samples", "None", 32),
    ],
)
def test_values_mean_what_was_typed(name, typed, meant):
    value = parameters.resolve(IMAGES, {name: typed})[name]
    assert value == meant and type(value) is type(meant)


@given(st.lists(st.floats(0, 20), min_size=1, unique=True))
def test_a_list_and_its_text_agree(values):
    assert parameters.resolve(IMAGES, {"alphas": str(values)})["alphas"] == sorted(values)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sample": 5}, "unknown parameter sample. Did you mean samples?"),
        ({"samples": 2.5}, "samples must be a whole number from 2"),
        ({"samples": True}, "samples must be a whole number"),
        ({"sigma": "nan"}, "sigma must be a number from 0.01"),
        ({"alphas": "[]"}, "alphas must be a list"),
        ({"profile": "full"}, "profile must be quick or paper"),
        ({"show_progress": "maybe"}, "true or false"),
        ({"images": "absent.jpg"}, "no file absent.jpg"),
    ],
)
def test_refusals_say_what_is_accepted(given, message):
    with pytest.raises(ValueError, match=message):
        parameters.resolve(IMAGES, given)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        "# réglages\r\ntol: 1e-9\r\nseed: 010\r\nimages:\r\n  - été, 1.png\r\n",
        '{\r\n\t"tol": 1e-9, "seed": 10, "images": "été, 1.png"}',
    ],
)
def test_files_as_people_save_them(tmp_path, monkeypatch, text, encoding):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "été, 1.png").touch()
    (tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    values = parameters.resolve(IMAGES, parameters.read_file(tmp_path / "p.yaml"))
    assert (values["tol"], values["seed"], values["images"]) == (1e-9, 10, ["été, 1.png"])


@pytest.mark.parametrize("content", ["out: é".encode("cp1252"), b"samples = 5", b"a: [1"])
def test_unreadable_files_are_named(tmp_path, content):
    (tmp_path / "p.yaml").write_bytes(content)
    with pytest.raises(ValueError, match="p.yaml"):
        parameters.read_file(tmp_path / "p.yaml")


def parameters_cell(name):
    cells = nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4).cells
    (cell,) = [cell for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    return cell.source


@pytest.mark.parametrize("name", parameters.OWN)
def test_the_cell_lists_every_parameter_with_its_meaning_and_quick_default(name):
    listed = papermill.inspect_notebook(str(ROOT / f"notebooks/{name}.ipynb"))
    meanings = {key: parameter.meaning for key, parameter in parameters.of(name).items()}
    assert {key: entry["help"] for key, entry in listed.items()} == meanings
    exec(parameters_cell(name), {}, defaults := {})
    for profile in ({}, {"profile": "paper"}):
        assert parameters.resolve(name, defaults | profile) == parameters.resolve(name, profile)


def test_a_typo_in_the_cell_is_caught_until_it_is_mended(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cell = parameters_cell(IMAGES)
    variables = {"In": ["", cell + "\nalhpa = 1", "Run(...)"], "table": 1, "samples": "1e2"}
    with pytest.raises(ValueError, match="alhpa. Did you mean alpha?"):
        Run(IMAGES, variables)
    variables["In"] += ["table = 1", cell, "Run(...)"]
    Run(IMAGES, variables)
    assert variables["samples"] == 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "sampels", "5"], "Did you mean samples?"),
        (["-p", "alphas", "[-1]"], "alphas must be"),
        (["-p", "alphas", "-1e-1,0.2"], "alphas must be"),
        (["-p", "images", "-1.png"], "no file -1.png"),
        (["-p", "seed", "-1"], "not '-1'"),
        (["02", "-p", "images", "coffee"], "unknown parameter images"),
        (["07"], "07 is not one of the notebooks"),
        (["-p", "images", "file"], "file is not an image"),
        (["--out", "file/out"], "output folder file/out"),
        (["-p", "cache", "file"], "cache folder file"),
        (["-f", "absent.yaml"], "absent.yaml"),
    ],
)
def test_the_command_fails_before_any_notebook_runs(
    tmp_path, monkeypatch, capsys, arguments, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("text")
    assert cli.main(["reproduce", *arguments]) == 1
    error = capsys.readouterr().err
    assert message in error and len(error.splitlines()) == 1


def test_an_edited_copy_is_neither_overwritten_nor_ignored(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cli.main(["notebooks"])
    copy = tmp_path / f"notebooks/{IMAGES}.ipynb"
    copy.write_text(copy.read_text("utf-8").replace("out = None", "out = 'file/mine'"), "utf-8")
    (tmp_path / "file").touch()
    assert cli.main(["reproduce", "03", "--out", "."]) == 1
    assert "would overwrite" in capsys.readouterr().err
    assert cli.main(["reproduce", str(copy)]) == 1
    assert "output folder file/mine" in capsys.readouterr().err
