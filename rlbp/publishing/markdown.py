"""Titles of saved figures, and the marked sections of the docs that are generated."""

import html
import re
from pathlib import Path

from ..compendium import files
from ..compendium.pages import heading


def title(name: str) -> str:
    """Return a title for the gallery: "Fig. 4" for fig04, "Trust map" for trust_map."""
    is_ours = re.fullmatch(r"[a-z]+(_[a-z]+)*", name)
    return name.replace("_", " ").capitalize() if is_ours else heading(name)


def saved_name(markdown: str) -> str | None:
    """If this is a caption that `Run.save` has shown, return the figure's name."""
    if number := re.match(r"\*\*Fig\. (\d+)\.\*\* ", markdown):
        return f"fig{int(number[1]):02}"
    found = re.match(r"\*\*(.+?)\.\*\* ", markdown)
    return html.unescape(re.sub("</?span>", "", found[1])) if found else None  # undoes `plain`


def section(path: Path, name: str) -> tuple[str, str, str]:
    """Split a page into what comes before, between and after <!-- name --> and <!-- /name -->."""
    before, opening, rest = path.read_text("utf-8").partition(f"<!-- {name} -->\n")
    inside, closing, after = rest.partition(f"\n<!-- /{name} -->")
    if not closing:
        raise ValueError(f"{path} has no section marked <!-- {name} -->")
    return before + opening, inside, closing + after


def replace_section(path: Path, name: str, content: str) -> None:
    """Rewrite one marked section of a page."""
    before, _, after = section(path, name)
    files.write(path, before + content + after)
