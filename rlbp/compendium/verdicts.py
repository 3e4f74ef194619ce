"""The paper's claims, and the verdicts on them.

A notebook judges a claim under its figure, with `Run.judge`. The verdict is saved in the manifest's
entry of that figure's table, so it goes when the table is replaced. This file collects them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .manifest import Results, record

PATH = "data/results/claims.csv"
COLUMNS = [
    "claim",
    "section",
    "criterion",
    "measured",
    "verdict",
    "gap_in_std",
    "gap_in_sem",
    "condition",
]
UNDECIDED, NOT_THE_PAPER = "cannot be decided", "not on the paper"
CLAIMS = {  # by number, each with its section of the paper
    1: ("The free energies of replica BP and LBP agree at weak coupling", "III D"),
    2: ("The two free energies part at strong coupling", "III D"),
    3: ("The two free energies agree when the couplings are disordered", "III D"),
    4: ("Replica BP's magnetization jumps near J = 0.88, and LBP's rises smoothly", "III D"),
    5: ("With disorder, the magnetization after the jump on the torus is small", "III D"),
    6: ("Disorder smooths the jump on random graphs, perhaps by ending metastability", "III D"),
    7: ("The cluster approximation, Eq. 11, causes the jump", "III D"),
    8: ("Replica BP's marginals approximate LBP's average beliefs", "III C"),
    9: ("Replica BP's cost is of the order of one run of LBP", "III C"),
    10: ("Replica BP is exact for the mean-field model", "III E"),
    11: ("Replica BP predicts the error of image restoration", "IV B"),
}
# The notebook behind each section's verdicts, in a claims.csv from before 2.0.0.
_JUDGED_BY = {"III E": "02_mean_field", "IV B": "03_image_restoration"}


def decide(holds: Any) -> str | None:
    """Turn whether a criterion holds, at each point or under each choice, into a verdict."""
    values = [*holds.values()] if isinstance(holds, Mapping) else np.ravel(holds).tolist()
    if not values:
        return None
    if any(values) and not all(values):
        return UNDECIDED if isinstance(holds, Mapping) else "partly reproduced"
    return "reproduced" if all(values) else "not reproduced"


def as_markdown(verdict: Mapping[str, Any]) -> str:
    """Write a verdict as a few lines."""
    return (
        f"{verdict['claim']}: **{verdict['verdict']}**.\n\n- *Criterion.* {verdict['criterion']}\n"
        f"- *Measured.* {verdict['measured']}\n- *Reason.* {verdict['condition']}"
    )


def collect(entries: dict[str, Any]) -> list[dict[str, Any]]:
    """List one verdict for each claim that these entries of a manifest have any on."""
    current = [entry for _, entry in sorted(entries.items()) if not entry.get("from_earlier_run")]
    parts = [part for entry in current for part in entry.get("verdicts", [])]
    by_claim = ([part for part in parts if part["number"] == number] for number in CLAIMS)
    return [_joined(found) for found in by_claim if found]


def _joined(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """Join the verdicts on one claim, from under several figures."""
    found = {part["verdict"] for part in parts}
    if len(found) > 1:
        found = found & {NOT_THE_PAPER} or found & {UNDECIDED} or {"partly reproduced"}
    texts = {
        name: " ".join(dict.fromkeys(part[name] for part in parts))
        for name in ("criterion", "measured", "condition")
    }
    gaps = {name: pd.Series([part[name] for part in parts]).max() for name in COLUMNS[5:7]}
    evidence = [name for part in parts for name in part["evidence"]]
    return parts[0] | texts | gaps | {"verdict": found.pop(), "evidence": evidence}


def earlier(results: Results) -> list[dict[str, Any]]:
    """List the rows of claims.csv whose notebooks were last run by a release before 2.0.0."""
    if not results.owns(PATH):
        return []
    table = pd.read_csv(results.out / PATH).reindex(columns=COLUMNS).fillna({"condition": ""})
    rerun = {entry["notebook"] for entry in results.entries.values() if "verdicts" in entry}
    notebooks = table.section.map(lambda name: _JUDGED_BY.get(name, "01_validity_checks"))
    is_current = table.claim.isin([verdict["claim"] for verdict in collect(results.entries)])
    stored = {entry["notebook"] for entry in results.entries.values()}
    return table[notebooks.isin(stored - rerun) & ~is_current].to_dict("records")


def write(results: Results) -> None:
    """Bring claims.csv up to date, unless a notebook has saved a table of that name."""
    if results.entries.get(PATH, {}).get("notebook") is not None:
        return
    if rows := collect(results.entries) + earlier(results):
        text = pd.DataFrame(rows)[COLUMNS].astype(dict.fromkeys(COLUMNS[5:7], float))
        content = text.to_csv(index=False, float_format="%.3g", lineterminator="\n").encode()
        results.write(PATH, content, record(None, {}))
    elif PATH in results.entries:
        results.write(PATH, None)
        del results.entries[PATH], results.checksums[PATH]
