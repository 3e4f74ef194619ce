"""The HTML supplement and JupyterLab, in a real browser."""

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
from helpers import ROOT, wait_for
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
    assert {f"rlbp.{name}" for name in rlbp.__all__} <= anchors[site / "api.html"]
    api = soups[site / "api.html"]
    assert api.select("a[href*='_modules/rlbp/reference.html#replica_message']")
    assert not [name.text for name in api.select(".sig-param .n") if name.text.startswith("_")]
    assert len(soups[site / "index.html"].table.select("a[href*='verdicts.html#claim']")) == 11
    sidebar = [a.text.strip() for a in soups[site / "index.html"].select(".bd-sidenav a")]
    assert sidebar[:3] == ["Summary", "Verdicts", "Figures"] and len({*sidebar}) == len(sidebar)


def test_the_supplement_reads_offline_on_a_phone(page, site):
    page.set_viewport_size({"width": 375, "height": 800})
    page.on("console", lambda m: m.type == "error" and page.problems.append(m.text))
    for path in pages(site):
        page.goto(path.as_uri())
        page.wait_for_function("!document.querySelector('.math:not(:has(mjx-container))')")
        assert not page.locator("mjx-merror, [data-mjx-error]").count(), path.name
        assert "$" not in page.locator("main").inner_text(), path.name
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path.name
        shown = page.locator("article img").evaluate_all("all => all.map(i => i.naturalWidth)")
        assert all(shown), path.name
        if (notebook := ROOT / f"notebooks/{path.stem}.ipynb").exists():
            assert len(shown) == notebook.read_text("utf-8").count('"image/png": "') > 0
    assert not page.problems


def first_found(page, site, words):
    """Search, and return the text of the place that the first result leads to."""
    page.goto((site / "search.html").as_uri() + f"?q={words.replace(' ', '+')}")
    page.locator("#search-results li a").first.click()
    return page.locator(":target").inner_text()


def test_a_search_finds_an_equation_a_figure_or_a_function_first(page, site):
    for words in ("Fig. 16", "Fig. 1", "Eq. 4", "Eq. 24"):
        assert re.match(rf"{words}\b", first_found(page, site, words))
    assert first_found(page, site, "replica_bp").startswith("rlbp.replica_bp(")
    found = first_found(page, site, "Eq. 26")
    assert "Replica BP’s message" in found and "def replica_message(" in found
    page.wait_for_selector(":target mjx-container")
    page.locator(":target").get_by_role("link", name="derivation").click()
    assert page.locator(":target").inner_text().startswith("6. The messages of replica BP")


def test_a_verdict_leads_to_its_reason_its_figure_its_table_and_its_notebook(page, site):
    page.goto((site / "index.html").as_uri())
    page.get_by_role("link", name="cannot be decided").first.click()
    assert "Reason. The answer depends on the start" in page.locator(":target").inner_text()
    page.locator(":target").get_by_role("link", name="Fig. 9").click()
    figure = page.locator("#fig-9:target")
    with page.expect_download() as table:
        figure.get_by_role("link", name="table").click()
    assert Path(table.value.path()).read_bytes() == (ROOT / "data/results/fig09.csv").read_bytes()
    figure.get_by_role("link", name="notebook").click()
    page.wait_for_url("**/01_validity_checks.html")


def test_a_readers_notebook_keeps_its_maths_and_its_pictures(page, installed):
    page.goto((installed / "site/notebooks/study.html").as_uri())
    page.wait_for_function("document.querySelectorAll('mjx-container').length == 3")
    assert not page.locator("mjx-merror, [data-mjx-error]").count() and not page.problems
    assert not re.search(r"[$\\]", page.locator("article").inner_text())
    widths = page.locator("article img").evaluate_all("all => all.map(i => i.naturalWidth)")
    assert widths == [64] * 3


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
                cell.source = cell.source.replace("points = None", "points = 24")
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
    for name in ("references.md", "00_the_method.ipynb"):  # the manual lies outside the notebooks
        page.locator(f".jp-MarkdownCell a[href*='{name}']:visible").first.click()
        page.locator(".lm-DockPanel .lm-TabBar-tab.lm-mod-current", has_text=name).wait_for()
        assert not page.locator(".jp-Dialog").count()
        page.locator(".lm-DockPanel .lm-TabBar-tab", has_text="02_mean_field").click()


def test_a_slider_changes_the_figure_which_is_saved_with_the_notebook(page, lab, tmp_path):
    page.goto(lab("00"))
    page.get_by_text("| Idle").wait_for()
    cells = sources.read(sources.find("00")).notebook.cells
    sliders = next(k for k, cell in enumerate(cells) if "ipywidgets.VBox" in cell.source)
    for k in (1, 2, sliders):  # the parameters, the set-up, and that one cell
        page.locator(".jp-Cell").nth(k).locator(".jp-InputPrompt:visible").click()
        page.keyboard.press("Control+Enter")
    picture = page.locator(".jp-OutputArea:has(.widget-slider) .jp-RenderedImage img")
    before = picture.get_attribute("src")
    page.locator(".noUi-handle").first.press("ArrowRight")
    wait_for(lambda: picture.get_attribute("src") != before, 60)
    assert page.locator(".widget-readout").first.inner_text() == "0.95"
    assert_rendered(page, 1)
    page.keyboard.press("Control+s")
    saved = tmp_path / "notebooks/00_the_method.ipynb"
    wait_for(lambda: saved.read_text("utf-8").count('"image/png": "') == 1)
