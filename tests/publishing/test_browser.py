"""The HTML supplement and JupyterLab, in a real browser."""

import base64
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from bs4 import BeautifulSoup
from helpers import ROOT, command, wait_for
from playwright.sync_api import sync_playwright

import rlbp
from rlbp.publishing import sources

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on the PATH")


@pytest.fixture
def page():
    """A page that notes, in `problems`, every error and every attempt to leave this machine."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": 1200, "height": 900})
        page.set_default_timeout(120_000)
        page.problems = []
        outside = re.compile(r"^https?://(?!127\.0\.0\.1[:/])")
        page.route(outside, lambda route: (page.problems.append(route.request.url), route.abort()))
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        yield page
        browser.close()


def assert_rendered(page, figures):
    page.wait_for_selector("mjx-container", state="attached")
    assert not page.locator("mjx-merror, [data-mjx-error]").count()
    assert not any("$" in text for text in page.locator(".jp-RenderedMarkdown").all_inner_texts())
    widths = page.locator(".jp-RenderedImage img").evaluate_all(
        "all => all.map(i => i.naturalWidth)"
    )
    assert len(widths) == figures and min(widths) > 0
    assert not page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count()
    assert not page.problems


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    out = tmp_path_factory.mktemp("site")
    assert not command("rlbp", "supplement", "--out", ".", cwd=out).stderr  # so no warning
    return out


def pages(site):
    return [path for path in site.rglob("*.html") if not {"_static", "_modules"} & {*path.parts}]


def test_no_link_of_the_supplement_is_broken(site):
    soups = {path: BeautifulSoup(path.read_bytes(), "html.parser") for path in pages(site)}
    anchors = {path: {tag["id"] for tag in soup.select("[id]")} for path, soup in soups.items()}
    for path, soup in soups.items():
        for link in (urlsplit(a["href"]) for a in soup.select("a[href]")):
            target = (path.parent / unquote(link.path)).resolve() if link.path else path
            if not link.scheme:
                assert target.is_file(), (path.name, link)
                assert target not in anchors or link.fragment in {"", *anchors[target]}, (
                    path.name,
                    link,
                )
    files = {
        Path(a["href"]).name for a in soups[site / "01_validity_checks.html"].select("a[href]")
    }
    assert {"fig04.pdf", "fig04.csv", "01_validity_checks.ipynb"} <= files
    assert "not reproduced" in soups[site / "docs/verdicts.html"].table.text
    assert {f"rlbp.{name}" for name in rlbp.__all__} <= anchors[site / "api.html"]
    assert soups[site / "api.html"].select(
        "a[href*='_modules/rlbp/reference.html#replica_message']"
    )
    assert all(len(img["alt"]) > 100 for img in soups[site / "00_the_method.html"].article("img"))


@pytest.mark.parametrize("width", [1300, 375], ids=["desktop", "phone"])
def test_the_supplement_reads_offline(page, site, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.on("console", lambda m: m.type == "error" and page.problems.append(m.text))
    for path in pages(site):
        page.goto(path.as_uri())
        if page.locator(".math").count():
            page.wait_for_function("!document.querySelector('.math:not(:has(mjx-container))')")
        assert not page.locator("mjx-merror, [data-mjx-error]").count(), path.name
        assert "$" not in page.locator("main").inner_text(), path.name
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path.name
        # A wide equation may scroll, but what sticks out of its box cannot be reached.
        sticks_out = "all => all.some(e => e.offsetWidth > e.parentElement.offsetWidth)"
        assert not page.locator("div.math mjx-container").evaluate_all(sticks_out), path.name
        shown = page.locator("article img").evaluate_all("all => all.map(i => i.naturalWidth)")
        assert all(shown), path.name
        if (notebook := ROOT / f"notebooks/{path.stem}.ipynb").exists():
            assert len(shown) == notebook.read_text("utf-8").count('"image/png": "') > 0
            assert page.locator("details.hide:not([open])").count()
    for words, found in {
        "TAP": "05_other",
        "quenched": "01_val",
        "cluster+variation": "00_the",
    }.items():
        page.goto((site / "search.html").as_uri() + f"?q={words}")
        page.wait_for_selector(f"#search-results a[href*='{found}']")
    assert not page.problems


def follow(page, text, **options):
    """Click a link, and return the text at the top of where it leads."""
    page.locator("article").get_by_role("link", name=text, **options).first.click()
    page.wait_for_load_state()
    return page.locator(":target").inner_text()


@pytest.mark.parametrize("words", ["Eq. 26", "Eq. 5", "Eq. 24", "Fig. 16", "Fig. 1"])
def test_a_search_finds_an_equation_or_a_figure_first(page, site, words):
    page.goto((site / "search.html").as_uri() + f"?q={words.replace(' ', '+')}")
    first = page.locator("#search-results li a").first
    assert first.inner_text().endswith(words)
    first.click()
    assert page.locator(":target").inner_text().startswith(words)


@pytest.mark.parametrize(
    ("start", "link"),
    [
        ("docs/method", "The code of Eq. 26"),
        ("00_the_method", "The code of Eq. 26"),
        ("docs/equations", "26"),
        ("docs/equations", "replica_message"),
    ],
)
def test_one_click_leads_from_an_equation_to_its_source(page, site, start, link):
    page.goto((site / f"{start}.html").as_uri())
    assert "def replica_message(" in follow(page, link, exact=True)


def test_verdicts_figures_tables_and_notebooks_lead_to_each_other(page, site):
    verdict = (site / "docs/verdicts.html").as_uri()
    page.goto(verdict)
    claim = page.locator("#claim-3")
    with page.expect_download() as table:
        claim.get_by_role("link", name="fig08.csv").click()
    assert Path(table.value.path()).read_bytes() == (ROOT / "data/results/fig08.csv").read_bytes()
    claim.get_by_role("link", name="Fig. 8").click()
    figure = page.locator("#fig-8:target")
    assert figure.get_by_role("link", name="table").get_attribute("href").endswith("fig08.csv")
    figure.get_by_role("link", name="notebook").click()
    picture = page.locator("#figure-fig08:target ~ a img, #figure-fig08:target ~ * img").first
    assert picture.get_attribute("alt").startswith("Quenched Bethe free energy")
    small = picture.bounding_box()["width"]
    picture.click()
    page.wait_for_url("**/*.png")
    assert page.locator("img").bounding_box()["width"] > 1.3 * small
    page.go_back()
    assert "couplings are disordered" in follow(page, "claim 3", exact=True)


def test_captions_stand_alone_and_attributes_have_an_entry_each(site):
    def soup(name):
        return BeautifulSoup((site / f"{name}.html").read_bytes(), "html.parser").article

    assert "The solutions of replica BP against the coupling J" in soup("docs/beyond").text
    assert "branches." not in soup("04_beyond_the_paper").text.split()
    for name, attributes in {
        "Model": "n q",
        "Lattice": "rows cols",
        "reference.Result": "sweeps",
    }.items():
        entry = soup("api").find(id=f"rlbp.{name}").find_next_sibling("dd")
        assert {*attributes.split()} <= {bold.text for bold in entry.select("li strong")}


def test_what_is_too_wide_for_a_phone_shows_that_it_scrolls(page, site):
    page.set_viewport_size({"width": 375, "height": 800})
    for name, box in (("method", "div.math mjx-container"), ("equations", "div:has(> table)")):
        page.goto((site / f"docs/{name}.html").as_uri())
        page.wait_for_selector(box)
        styles = page.locator(box).evaluate_all(
            "all => all.filter(e => e.scrollWidth > e.clientWidth + 1).map(getComputedStyle)"
            ".map(style => style.overflowX + style.backgroundImage)"
        )
        assert styles and all(style.startswith("autolinear-gradient") for style in styles)
    over_the_shadow = page.locator("article :is(table, tr, td)").evaluate_all(
        "all => all.map(e => getComputedStyle(e).backgroundColor)"
    )
    assert {*over_the_shadow} == {"rgba(0, 0, 0, 0)"}


def test_a_readers_notebook_keeps_its_maths_and_its_pictures(page, tmp_path):
    png = (ROOT / "data/images/coffee.png").read_bytes()
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/my photo.png").write_bytes(png)
    text = r"""# Mine

The spins $\boldsymbol{S}$ obey
$$a = b$$
and
\begin{align}
c &= d \\
e &= f
\end{align}

![pasted](attachment:image.png) ![beside](my%20photo.png) <img src="my photo.png" width="30">
"""
    pasted = {"image.png": {"image/png": base64.b64encode(png).decode()}}
    cell = nbformat.v4.new_markdown_cell(text, attachments=pasted)
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), tmp_path / "mine/study.ipynb")
    command("rlbp", "supplement", "--notebooks", "mine", "--out", "site", cwd=tmp_path)
    page.goto((tmp_path / "site/study.html").as_uri())
    page.wait_for_function("document.querySelectorAll('mjx-container').length == 3")
    assert not page.locator("mjx-merror, [data-mjx-error]").count() and not page.problems
    assert not re.search(r"[$\\]", page.locator("article").inner_text())
    assert (
        page.locator("article img").evaluate_all("all => all.map(i => i.naturalWidth)") == [64] * 3
    )


@pytest.fixture
def lab(tmp_path):
    """A copy of the project under the README's command, and the address of each notebook in it."""
    if sys.platform == "win32":
        pytest.skip("needs make")
    for name in ("docs", "data", "figures"):
        shutil.copytree(ROOT / name, tmp_path / name)
    (tmp_path / "notebooks").mkdir()
    for path in sources.shipped():
        notebook = nbformat.read(path, 4)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs, cell.execution_count = [], None
                cell.source = cell.source.replace("points = None", "points = 60")
        nbformat.write(notebook, tmp_path / "notebooks" / path.name)
    for name in ("Makefile", "make.py", "requirements.lock", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    # This environment stands in for the one that the command would install.
    python = tmp_path / ".venv/bin/python"
    python.parent.mkdir(parents=True)
    python.write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    (tmp_path / ".venv/ready").touch()

    settings = tmp_path / ".settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    names = ("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTERLAB_WORKSPACES_DIR")
    folders = dict.fromkeys(names, str(tmp_path / ".state"))
    folders["JUPYTERLAB_SETTINGS_DIR"] = str(tmp_path / ".settings")
    options = "--no-browser --allow-root --ip=127.0.0.1 --port=0 --LabApp.news_url=None"
    options += " --LabApp.extension_manager=readonly"
    options += " --LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    program = ["make", "lab", f"PYTHON={sys.executable}", f"OPTIONS={options}"]
    environment = os.environ | folders
    with subprocess.Popen(program, cwd=tmp_path, env=environment, start_new_session=True) as make:
        try:
            info = partial((tmp_path / ".state").glob, "jpserver-*.json")
            wait_for(lambda: any(path.read_text().endswith("}") for path in info()))
            server = json.loads(next(info()).read_text())
            yield (
                lambda number: (
                    f"{server['url']}lab/tree/notebooks/{sources.find(number).name}"
                    f"?reset&token={server['token']}"
                )
            )
        finally:
            os.killpg(make.pid, signal.SIGTERM)


def test_every_link_of_the_notebooks_opens_in_jupyterlab(page, lab):
    followed = set()
    for path in sources.shipped():
        text = " ".join(c.source for c in nbformat.read(path, 4).cells if c.cell_type == "markdown")
        targets = sorted({*re.findall(r"\]\((?!http)([^)#]+)", text)} - followed)
        if targets:
            page.goto(lab(path.stem))
            page.get_by_text("| Idle").wait_for()
        for target in targets:
            name = Path(target).name
            page.locator(f".jp-MarkdownCell a[href*='{name}']:visible").first.click()
            page.locator(".lm-DockPanel .lm-TabBar-tab.lm-mod-current", has_text=name).wait_for()
            assert not page.locator(".jp-Dialog").count()
            page.locator(".lm-DockPanel .lm-TabBar-tab", has_text=path.name).click()
        followed.update(targets)
    assert len(followed) >= 12


def run_all(page, address):
    page.goto(address)
    page.get_by_text("| Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu [data-command='runmenu:run-all']").click()


def test_run_all_in_jupyterlab(page, lab, tmp_path):
    run_all(page, lab("02"))
    seen = set()

    def finished():
        text = " ".join(page.locator(".jp-OutputArea").all_inner_texts())
        assert "Traceback" not in text, text
        seen.update(re.findall(r"boundary: +(\d+)%", text))
        return "Above T = 2/3" in text

    wait_for(finished, 600)
    assert len(seen - {"0", "100"}) >= 2
    assert_rendered(page, 2)
    assert (tmp_path / "notebooks/build/quick/figures/mean_field_phases.pdf").exists()


def test_a_slider_changes_the_figure_which_is_saved_with_the_notebook(page, lab, tmp_path):
    run_all(page, lab("00"))
    page.get_by_text("rlbp.reference", exact=True).and_(page.locator("th")).wait_for()
    picture = page.locator(".jp-OutputArea:has(.widget-slider) .jp-RenderedImage img")
    before = picture.get_attribute("src")
    page.locator(".noUi-handle").first.press("ArrowRight")
    wait_for(lambda: picture.get_attribute("src") != before, 60)
    assert page.locator(".widget-readout").first.inner_text() == "0.95"
    assert_rendered(page, 7)
    page.keyboard.press("Control+s")
    saved = tmp_path / "notebooks/00_the_method.ipynb"
    wait_for(lambda: saved.read_text("utf-8").count('"image/png": "') == 7)
