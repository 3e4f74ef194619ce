"""A parameter reaches the notebook as it was written, and the manifest records what was used."""

import ast
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from helpers import wait_for
from hypothesis import example, given, settings
from hypothesis import strategies as st
from nbformat.v4 import new_code_cell, new_notebook

from rlbp.compendium import manifest, parameters
from rlbp.publishing import cli, runner, sources
from rlbp.publishing.settings import read_file

RUN = "from rlbp.compendium import Run\nrun = Run('s', globals())\n"
KEYS = st.integers() | st.text() | st.booleans() | st.tuples(st.integers(), st.text(max_size=2))
ATOMS = KEYS | st.none() | st.floats(allow_nan=False, allow_infinity=False)
ATOMS |= st.sampled_from(["1", "no", "None", "inf", "[1]", "a, b", "...", b"a"])


def nested(atoms, keys):
    def containers(items):
        sequences = st.lists(items) | st.lists(items).map(tuple) | st.sets(keys, min_size=1)
        return sequences | st.dictionaries(keys, items)

    return st.recursive(atoms, containers, max_leaves=8)


@pytest.fixture(autouse=True, scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("values"))
        yield


def write(*cells):
    """Cells that begin with "# p" are tagged as parameters."""
    tags = [{"tags": ["parameters"] * cell.startswith("# p")} for cell in cells]
    cells = [new_code_cell(cell, metadata=tag) for cell, tag in zip(cells, tags, strict=True)]
    nbformat.write(new_notebook(cells=cells), "s.ipynb")


def assert_arrives(value, given):
    """All that `rlbp reproduce` does with the value, short of starting a kernel."""
    write("# p\nh = None")
    job = runner.plan(sources.read(Path("s.ipynb")), given, {})
    exec(runner._with_values(job).cells[-1].source, variables := {})
    assert variables["h"] == value and type(variables["h"]) is type(value)
    recorded = manifest.record("s", job.values)["parameters"]["h"]
    if isinstance(recorded, str) and not isinstance(value, str):
        assert ast.literal_eval(recorded) == value
    else:
        assert json.dumps(recorded) == json.dumps(value)


@settings(max_examples=200)
@given(nested(ATOMS, KEYS))
def test_any_literal_arrives_through_the_flag(value):
    assert_arrives(value, {"h": repr(value)})


WORDS = st.text("abno01 .é", max_size=3)  # YAML has its own rules for backslashes


@settings(max_examples=200)
@given(nested(st.integers() | WORDS | st.floats(-9, 9) | st.none(), st.integers() | WORDS))
@example([(0, "")])
def test_any_literal_arrives_through_a_file(value):
    def read(text):
        Path("p.yaml").write_text(f"h: {text}\n", "utf-8")
        return read_file(Path("p.yaml"))

    quoted = f'"{value!r}"'  # YAML has no tuples
    try:
        values = read(quoted if isinstance(value, tuple) else repr(value))
    except ValueError as error:
        assert "put a value that holds a tuple in double quotes" in str(error)
        values = read(quoted)
    assert_arrives(value, values)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (
            "h:\n  0: 1.5\n  no: '007'\n  (0, 1): [1e-3, yes]",
            {0: 1.5, "no": "007", (0, 1): [0.001, True]},
        ),
        ("h: {(0, 1): 1.5}", {(0, 1): 1.5}),
        ('{"h": {"0": [null, "1"]}}', {"0": [None, "1"]}),
        ("h:\t[0.5, 1]\t# a comment\r\n", [0.5, 1]),
        ("h: [1e-11, 2e-11, ..., 4e-11]", [1e-11, 2e-11, 3e-11, 4e-11]),
        ('h: "1.10"', "1.10"),
        ('{"h": "no"}', "no"),
        ("h: [inf, 'inf']", [float("inf"), "inf"]),
    ],
)
def test_yaml_and_json_mean_what_they_say(text, value):
    Path("p.yaml").write_text(text)
    assert_arrives(value, read_file(Path("p.yaml")))


@pytest.mark.parametrize("names", [["1.10", "2"], ["1.10", "main"], ["no", "None", "00", "1e3"]])
def test_a_name_that_looks_like_a_value_stays_a_name(names):
    for text in (f"[{', '.join(names)}]", "".join(f"\n- {name}" for name in names)):
        Path("p.yaml").write_text(f"tags: {text}")
        assert parameters.resolve("tags = ['a']", read_file(Path("p.yaml"))) == {"tags": names}


@pytest.mark.parametrize(
    ("default", "text", "value"),
    [
        (None, "1e4", 10000),
        (None, "007", 7),
        (None, '{"a": true, b: [c, null]}', {"a": True, "b": ["c", None]}),
        ([], "true,false", [True, False]),
        ([], "a,1,'2'", ["a", 1, "2"]),
        ([], "[[a, b], [c]]", [["a", "b"], ["c"]]),
    ],
)
def test_words_and_numbers_need_no_rule(default, text, value):
    assert repr(parameters.resolve(f"h = {default}", {"h": text})["h"]) == repr(value)


@pytest.mark.parametrize("text", ["{a:1}", "[(0, a)]", "[1, 2"])
def test_what_yaml_would_misread_is_refused(text):
    with pytest.raises(parameters.ParameterError, match="as in Python"):
        parameters.resolve("h = None", {"h": text})


def reproduce(path, *arguments, out):
    assert cli.main(["reproduce", path, *arguments, "--out", out]) == 0
    used = ast.literal_eval(Path("used").read_text())
    return used, manifest.read(Path(out))["notebooks/s.ipynb"]["parameters"]


@pytest.mark.parametrize("set_up", ["", RUN], ids=["plain", "with a Run"])
def test_an_executed_notebook_keeps_its_values_until_they_are_given_anew(set_up, tmp_path):
    write("# p\na = 1\nb = 2\nh = None", set_up + "open('used', 'w').write(repr((a, b, h)))")
    first, second, third = (str(tmp_path / name) for name in "123")
    h = {0: ["1", "no"], (0, 1): {2}}
    assert reproduce("s.ipynb", "-p", "a", "7", "-p", "h", repr(h), out=first)[0] == (7, 2, h)
    used, recorded = reproduce(f"{first}/notebooks/s.ipynb", "-p", "b", "9", out=second)
    assert used == (7, 9, h) and (recorded["a"], recorded["b"], recorded["h"]) == (7, 9, repr(h))
    used, recorded = reproduce(f"{second}/notebooks/s.ipynb", "-p", "a", "3", out=third)
    assert used == (3, 9, h) and (recorded["a"], recorded["b"]) == (3, 9)


def test_a_value_holds_after_each_of_two_parameters_cells():
    write("# p\na = 1", "early = a", "# p\na = 2", "open('used', 'w').write(repr((early, a)))")
    assert reproduce("s.ipynb", "-p", "a", "5", out="two") == ((5, 5), {"a": 5})
    assert reproduce("s.ipynb", out="two") == ((1, 2), {"a": 2})


@pytest.mark.parametrize(
    "comment", ["| Paper 10000", "| paper=10000", "|paper: 10000", "\n#| paper 10000"]
)
def test_a_profile_that_is_nearly_right_is_read(comment):
    cell = f"n = None  # runs | whole 1 to 1e5 | quick 2 {comment}"
    assert parameters.resolve(cell, {}, profile="paper") == {"n": 10000}


@pytest.mark.parametrize("span", ["0 to 1e+3", ".5 to 2", "0 to inf", "0  to +1E3"])
def test_a_range_that_is_nearly_right_is_read(span):
    cell = f"x = 1  # a width | {span}"
    assert parameters.resolve(cell, {"x": "1.5"}) == {"x": 1.5}
    with pytest.raises(ValueError, match="x must be a number from"):
        parameters.resolve(cell, {"x": "-5"})


@pytest.mark.parametrize("part", ["0..5", "0 - 5", "Whole 1 to 3", "papr 100", "[0, 1]"])
def test_a_part_that_cannot_be_read_names_its_line(part):
    parameters.declare("y = 2  # the mean of |M| | in joules")
    with pytest.raises(ValueError, match=r"line 2 \(x\)"):
        parameters.declare(f"y = 2\nx = 1  # a width | {part}")


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("samples: 10.000", "write 10 or 10000"),
        ("alphas: [1,000, 10,000]", "a thousand as 1000"),
        ("alphas: 1,000,000", "a thousand as 1000"),
        ("alphas: 0,5", "write a decimal as 0.5"),
        ('out: "C:\\temp\\results"', "backslash"),
        ('out: "C:\\Users\\me"', "Windows path"),
    ],
)
def test_what_has_two_likely_meanings_is_refused(text, doubt, capsys, monkeypatch):
    monkeypatch.setattr(runner, "execute", lambda job: [])
    Path("p.yaml").write_text(text)
    assert cli.main(["reproduce", "03", "-f", "p.yaml"]) == 1
    assert doubt in capsys.readouterr().err


def test_output_inside_a_widget_is_kept_without_progress_bars():
    inside = "print('kept'); list(progress.bar('gone', 2, delay=0, iterable='ab'))"
    code = "import ipywidgets\nfrom rlbp.support import progress\nbox = ipywidgets.Output()\n"
    write("# p\na = 1", f"{code}display(box)\nwith box: {inside}")
    assert cli.main(["reproduce", "s.ipynb", "--out", "widget"]) == 0
    state = json.dumps(nbformat.read("widget/notebooks/s.ipynb", 4).metadata.widgets)
    assert "kept" in state and "gone" not in state


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
@pytest.mark.parametrize("delay", [0, 0.13, 0.6])
def test_ctrl_c_during_a_sweep_ends_in_one_line(delay):
    Path("began").unlink(missing_ok=True)
    point = "lambda k: {'y': (open('began', 'w').close(), time.sleep(0.2))}"
    write("# p\na = 1", f"import time\n{RUN}run.sweep({point}, k=range(999))")
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    code += "from rlbp.publishing.cli import main\nexit(main(['reproduce', 's.ipynb']))"
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as run:
        wait_for(Path("began").exists)
        time.sleep(delay)
        run.send_signal(signal.SIGINT)
        error = run.communicate(timeout=60)[1]
    assert run.returncode == 130 and "Traceback" not in error and "died" not in error, error
    assert error.endswith("resumes from the cache.\n")
