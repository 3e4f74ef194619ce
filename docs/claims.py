"""The verdicts as a table and as sections. Run this file to refresh the README and the manual."""

from pathlib import Path
from typing import Any

from rlbp.compendium import files, manifest, verdicts
from rlbp.compendium.pages import heading, markdown_table, replace_section

Verdicts = list[dict[str, Any]]


def evidence(verdict: dict[str, Any]) -> str:
    """Link to a verdict's figures and tables in the gallery."""
    titles = map(heading, verdict.get("evidence", []))
    return ", ".join(
        f"[{title}](../figures/README.md#{title.lower().replace('. ', '-')})" for title in titles
    )


def table(found: Verdicts, page: str) -> str:
    """Tabulate all the claims. Each verdict links to its section of `page`."""
    by_number = {verdict.get("number"): verdict["verdict"] for verdict in found}
    rows = (
        (k, words, f"[**{by_number[k]}**]({page}#claim-{k})" if k in by_number else "no verdict")
        for k, (words, _) in verdicts.CLAIMS.items()
    )
    return markdown_table(("no.", "the paper's claim", "verdict"), rows)


def sections(found: Verdicts) -> str:
    """Write each verdict with its criterion, measurement, reason and evidence."""
    return "\n\n".join(
        f"## Claim {verdict.get('number', 'from an earlier release')}\n\n"
        f"{verdicts.as_markdown(verdict)}\n- *Evidence.* {evidence(verdict)}"
        for verdict in found
    )


if __name__ == "__main__":
    stored = verdicts.collect(manifest.read(files.HOME))
    replace_section(Path("README.md"), "claims", table(stored, "docs/verdicts.md"))
    replace_section(Path("docs/verdicts.md"), "claims", sections(stored))
