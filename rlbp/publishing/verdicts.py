"""The verdicts of claims.csv as Markdown, with links between each claim and its evidence."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..compendium.pages import markdown_table
from .claims import CLAIMS, Claim
from .markdown import title

NONE = "These results have no verdicts."
TABLES_ONLY = ("reduction", "identities")  # evidence that has no figure
HEADINGS = {
    "main": "The main claims",
    "further": "Further claims, and the paper's explanations",
    "identity": "Identities and a misprint",
}


def _judged(table: pd.DataFrame) -> Iterator[tuple[str, Claim, Any]]:
    """Yield each verdict's label, its claim and its row. An earlier release's claims come last."""
    rows = {row.claim: row for row in table.astype(object).fillna("").itertuples()}
    for number, claim in enumerate(CLAIMS, 1):
        if claim.name in rows:
            is_counted = claim.kind in ("main", "further")
            yield f"{'Claim' if is_counted else 'Check'} {number}", claim, rows.pop(claim.name)
    for number, row in enumerate(rows.values(), len(CLAIMS) + 1):
        yield (
            f"Claim {number}",
            CLAIMS[-1]._replace(kind="further", words=row.claim, evidence=""),
            row,
        )


def anchor(heading: str) -> str:
    """Return the fragment that GitHub and the site give this heading."""
    return "#" + re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-"))


def _figures(claim: Claim, root: str) -> list[str]:
    names = [title(name) for name in claim.evidence.split() if name not in TABLES_ONLY]
    return [f"[{name}]({root}figures/README.md{anchor(name)})" for name in names]


def main_claims(table: pd.DataFrame, root: str, page: str) -> str:
    """Tabulate the main claims. `root` and `page` lead to the project's root and the verdicts."""
    rows = []
    for label, claim, row in _judged(table):
        if claim.kind == "main":
            verdict = f"[**{row.verdict}**]({page}{anchor(label)})"
            number = label.removeprefix("Claim ")
            rows.append((number, claim.words, verdict, ", ".join(_figures(claim, root))))
    header = ("no.", "the paper's claim", "verdict", "figures")
    return markdown_table(header, rows) if rows else NONE


def every_claim(table: pd.DataFrame) -> str:
    """Write a section for each verdict, with its criterion, its measurement and its evidence."""
    parts, headings = [], dict(HEADINGS)
    for label, claim, row in _judged(table):
        if claim.kind in headings:
            parts.append(f"## {headings.pop(claim.kind)}")
        verdict = row.verdict
        if claim.kind == "misprint":  # its row says whether the printed form holds
            verdict = "a misprint" if verdict == "not reproduced" else "not confirmed"
        where = f" It holds {row.condition}." if row.condition else ""
        tables = [f"[{name}.csv](../data/results/{name}.csv)" for name in claim.evidence.split()]
        parts += [
            f"### {label}",
            f"{claim.words} (Section {row.section}): **{verdict}**.{where}",
            f"*Criterion:* {row.criterion}. *Measured:* {row.measured}.",
            " · ".join([*_figures(claim, "../"), *tables]),
        ]
    return "\n\n".join(filter(None, parts)) or NONE


def by_evidence(table: pd.DataFrame, root: str) -> dict[str, str]:
    """For each figure or table, return links to the verdicts that rest on it."""
    links: dict[str, list[str]] = {}
    for label, claim, _ in _judged(table):
        for name in claim.evidence.split():
            link = f"[{label.lower()}]({root}docs/verdicts.md{anchor(label)})"
            links.setdefault(name, []).append(link)
    return {name: " · ".join(found) for name, found in links.items()}
