"""How models and results look: as text, as a table in a notebook, and as a DataFrame."""

from __future__ import annotations

import html
from typing import Any

from .types import Array, DataFrame, Labels


class Summarized:
    """A record that is shown as its `_summary`: a dict from a short name to a number or text."""

    _summary: Any

    def __repr__(self) -> str:
        parts = (
            ("converged" if value else "NOT converged")
            if name == "converged"
            else f"{name.replace(' ', '_')}={_text(value)}"
            for name, value in self._summary().items()
        )
        return f"{type(self).__name__}({', '.join(parts)})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align: left">{_html(name)}</th><td>{_html(value)}</td></tr>'
            for name, value in self._summary().items()
        )
        title = f'<thead><tr><th colspan="2">{type(self).__name__}</th></tr></thead>'
        return f'<table class="tex2jax_ignore mathjax_ignore">{title}<tbody>{rows}</tbody></table>'


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value + 0.0:.6g}"  # adding 0.0 turns -0.0 into 0.0
    return f"{value:,}" if isinstance(value, int) else str(value)


def _html(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "<strong>NO</strong>"
    # JupyterLab would typeset what stands between two dollars in one element.
    return html.escape(_text(value)).replace("$", "<span>$</span>")


def listed(labels: Labels) -> str:
    """Say how many labels there are, and give the first few."""
    names = ", ".join(str(label)[:30] for label in labels[:4])
    return f"{len(labels):,} ({names}{', …' if len(labels) > 4 else ''})"


def with_error(mean: float, error: float) -> str:
    """Write a mean with its standard error."""
    return f"{mean:.6g} ± {error:.2g}"


def frame(marginals: Array, labels: Labels | None, states: Array | None) -> DataFrame:
    """Label the marginals by vertex and by state. Results of 1.0.0 have neither kind of label."""
    import pandas as pd

    rows = range(len(marginals)) if labels is None else labels
    # Inferring a type would turn the label 1 into 1.0 beside 0.5, and tuples into levels.
    is_one_type = len({*map(type, rows)}) == 1
    index = pd.Index([*rows], None if is_one_type else object, name="vertex", tupleize_cols=False)
    columns = pd.Index(range(marginals.shape[1]) if states is None else states, name="state")
    return pd.DataFrame(marginals, index, columns, copy=True)
