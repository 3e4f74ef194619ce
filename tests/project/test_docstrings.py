"""`help()` says what every public function takes and returns, and what every record holds."""

import dataclasses
import inspect
import re

import pytest

import rlbp
from rlbp import compendium
from rlbp.compendium import plots

PUBLIC = [getattr(module, name) for module in (rlbp, compendium) for name in module.__all__]
PUBLIC += [plots.chart, plots.panels]
METHODS = [compendium.Run.sweep, compendium.Run.save, rlbp.Denoised.save]
CALLED = [*filter(inspect.isfunction, PUBLIC), *METHODS, rlbp.Model, compendium.Run]


def each(objects):
    return pytest.mark.parametrize("public", objects, ids=lambda public: public.__qualname__)


def described(public, heading):
    """The names that one numpydoc section describes."""
    section = re.search(
        rf"^{heading}\n-+\n(.*?)(?=^\w+\n---|\Z)", inspect.getdoc(public), re.S | re.M
    )
    return (
        re.findall(r"\w+", " ".join(re.findall(r"^\S[^:\n]*", section[1], re.M))) if section else []
    )


@each(CALLED)
def test_every_parameter_and_result_is_described(public):
    signature = inspect.signature(public)
    assert described(public, "Parameters") == [
        name for name in signature.parameters if name != "self"
    ]
    assert signature.return_annotation == "None" or described(public, "Returns")


@each(CALLED)
def test_signatures_are_short_and_name_their_types(public):
    signature = inspect.signature(public)
    assert len(str(signature)) < 350
    named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    assert "Any" not in [parameter.annotation for parameter in named]


@each([*filter(dataclasses.is_dataclass, PUBLIC)])
def test_every_field_of_a_record_is_described(public):
    names = [field.name for field in dataclasses.fields(public) if not field.name.startswith("_")]
    assert described(public, "Attributes") == names


@each(PUBLIC)
def test_there_is_an_example(public):
    """pytest runs the examples as doctests."""
    assert ">>>" in inspect.getdoc(public).partition("Examples\n---")[2]
