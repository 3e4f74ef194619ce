"""The HTML supplement and JupyterLab, in a real browser."""

import json
import os
import re
import shutil
import subprocess
import sys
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


@pytest.fixture
def lab(tmp_path):
    """The address of each notebook, without its outputs, in a JupyterLab."""
    for path in sources.shipped():
        notebook = nbformat.read(path, 4)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs, cell.execution_count = [], None
                cell.source = cell.source.replace("points = None", "points = 60")
        nbformat.write(notebook, tmp_path / f"{path.stem[:2]}.ipynb")
    settings = tmp_path / ".settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    names = ("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTERLAB_WORKSPACES_DIR")
    folders = dict.fromkeys(names, str(tmp_path / ".state"))
    folders["JUPYTERLAB_SETTINGS_DIR"] = str(tmp_path / ".settings")
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--LabApp.news_url=None",
    ]
    options += ["--LabApp.extension_manager=readonly"]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    program = [Path(sys.executable).with_name("jupyter-lab"), *options]
    with subprocess.Popen(program, cwd=tmp_path, env=os.environ | folders) as server:
        try:
            info = tmp_path / f".state/jpserver-{server.pid}.json"
            wait_for(lambda: info.exists() and info.read_text().endswith("}"))
            yield "{url}lab/tree/NUMBER.ipynb?token={token}".format(**json.loads(info.read_text()))
        finally:
            server.terminate()


def run_all(page, address):
    page.goto(address)
    page.get_by_text("| Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu [data-command='runmenu:run-all']").click()


def test_run_all_in_jupyterlab(page, lab, tmp_path):
    run_all(page, lab.replace("NUMBER", "02"))
    seen = set()

    def finished():
        text = " ".join(page.locator(".jp-OutputArea").all_inner_texts())
        assert "Traceback" not in text, text
        seen.update(re.findall(r"boundary: +(\d+)%", text))
        return "Above T = 2/3" in text

    wait_for(finished, 600)
    assert len(seen - {"0", "100"}) >= 2
    assert_rendered(page, 2)
    assert (tmp_path / "build/quick/figures/mean_field_phases.pdf").exists()


def test_a_slider_changes_the_figure(page, lab):
    run_all(page, lab.replace("NUMBER", "00"))
    picture = page.locator("img.widget-image")
    before = picture.screenshot()
    page.locator(".noUi-handle").first.press("ArrowRight")
    wait_for(lambda: picture.screenshot() != before, 60)
    assert page.locator(".widget-readout").first.inner_text() == "0.45"
    assert_rendered(page, 6)
