"""Measure `denoise` against scikit-image, and write the tables in docs/denoising.md.

Usage, from the project's root: python benchmarks/denoise.py quality|speed
"""

import io
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import skimage
from PIL import Image
from run import medians, timed
from skimage import restoration

import rlbp
from rlbp.compendium.pages import markdown_table, replace_section
from rlbp.support.types import Array

HERE, DATA = Path(__file__).parent, Path(skimage.__file__).parent / "data"
# docs/denoising.md says which of these had a part in the method's design.
PHOTOGRAPHS = {
    "cell.png": "smooth",
    "clock_motion.png": "smooth",
    "retina.jpg": "smooth, colour",
    "rocket.jpg": "smooth, colour",
    "coins.png": "mixed",
    "text.png": "mixed",
    "chelsea.png": "mixed, colour",
    "coffee.png": "mixed, colour",
    "hubble_deep_field.jpg": "dark, colour",
    "ihc.png": "textured, colour",
    "motorcycle_left.png": "textured, colour",
    "page.png": "print",
    "microaneurysms.png": "smooth",
    "grass.png": "dense texture",
    "gravel.png": "dense texture",
}
HEADER = ("what", "target", "measured")
SIGMAS = (10, 20, 35)
WEIGHTS = np.geomspace(0.01, 0.5, 10)  # that the peer searches


def photograph(name: str) -> Array:
    """Its middle, of at most 512×512 pixels."""
    whole = np.asarray(Image.open(DATA / name))
    top, left = (max(0, length - 512) // 2 for length in whole.shape[:2])
    return whole[top : top + 512, left : left + 512]


def rounded(values: Array) -> Array:
    return np.rint(values).clip(0, 255).astype(np.uint8)


def noisy_copy(clean: Array, sigma: float) -> Array:
    return rounded(np.random.default_rng(0).normal(clean, sigma))


def psnr(clean: Array, found: Array) -> float:
    return float(10 * np.log10(255**2 / np.mean((found - clean.astype(float)) ** 2)))


def total_variation(noisy: Array) -> Array:
    """At the weight that calibration picks, applied plainly: that beats its J-invariant form."""
    scaled, axis = noisy / 255, -1 if noisy.ndim == 3 else None
    grid = {"weight": WEIGHTS, "channel_axis": [axis]}
    function = restoration.denoise_tv_chambolle
    tried, losses = restoration.calibrate_denoiser(scaled, function, grid, extra_output=True)[1]
    return 255 * function(scaled, **tried[np.argmin(losses)])


def non_local_means(noisy: Array, sigma: float) -> Array:
    options = {"h": 0.8 * sigma / 255, "sigma": sigma / 255, "patch_size": 5, "patch_distance": 6}
    axis = -1 if noisy.ndim == 3 else None
    return 255 * restoration.denoise_nl_means(noisy / 255, channel_axis=axis, **options)


def quality(name: str, sigma: float) -> dict[str, Any]:
    clean = photograph(name)
    noisy = noisy_copy(clean, sigma)
    ours = rlbp.denoise(noisy)
    reached = psnr(clean, ours.image)
    tried = {0: reached}
    for step in (1, -1):  # climb to the best alpha in steps of 10%
        k = step
        while tried[k - step] == max(tried.values()) and abs(k) < 20:
            tried[k] = psnr(clean, rlbp.denoise(noisy, alpha=ours.alpha * 1.1**k).image)
            k += step
    return {
        "photograph": f"{Path(name).stem} ({PHOTOGRAPHS[name]})",
        "σ": sigma,
        "PSNR": reached,
        "over TV": reached - psnr(clean, total_variation(noisy)),
        "over NLM": reached - psnr(clean, non_local_means(noisy, sigma)),
        "under best α": max(tried.values()) - reached,
        "σ error": 100 * (ours.sigma / sigma - 1),
        "covered": 100 * np.mean(np.abs(ours.image - clean) <= 2 * ours.std),
    }


def summary(table: pd.DataFrame) -> Iterator[tuple[str, str, str]]:
    gain, apart = table["over TV"], table.photograph.str.contains("dense") & (table["σ"] == 10)
    found = f"{gain.mean():+.2f} dB on average, {gain.min():+.2f} at worst"
    yield "PSNR over total variation", "+0.2 dB; never −0.5", found
    gain = table["over NLM"]
    found = f"{gain.mean():+.2f} dB on average; it wins {(gain < 0).sum()} of {len(gain)}"
    yield "PSNR over non-local means", "", found
    yield "PSNR under our best α", "0.2 dB", f"{table['under best α'].mean():.2f} dB on average"
    for what, target, rows in (("", "20%", ~apart), (", dense textures at σ = 10", "", apart)):
        errors = table["σ error"][rows]
        yield f"error of σ{what}", target, f"{errors.min():+.0f}% to {errors.max():+.0f}%"
    covered = ", ".join(f"{share:.1f}%" for share in table.groupby("σ").covered.mean())
    yield "within two deviations, at each σ", "90 to 99%", covered


def speed() -> Iterator[tuple[str, str, str]]:
    for name in ("grass.png", "retina.jpg"):
        noisy = noisy_copy(photograph(name), 20)
        ours, peer = medians(*(timed(partial(f, noisy)) for f in (rlbp.denoise, total_variation)))
        what = f"time at 512×512, {'colour' if noisy.ndim == 3 else 'grey'}, with the searches"
        yield what, "at most twice the peer's", f"{ours:.2f} s against {peer:.2f} s"
    for megapixels in (1, 12):
        program = [sys.executable, str(HERE / "footprint.py"), "denoise", str(megapixels)]
        run = json.loads(subprocess.check_output(program))
        found = f"{run['seconds']:.0f} s, {run['peak']:.0f} MB"
        yield f"{megapixels}-megapixel colour photograph", "under 2 GB; linear time", found


def other_noise() -> Iterator[list[str]]:
    clean, jpeg = photograph("coffee.png"), io.BytesIO()
    white = noisy_copy(clean, 20)
    Image.fromarray(white).save(jpeg, "JPEG", quality=75)
    cases = {
        "white, σ = 20": white,
        "that, saved as a JPEG of quality 75": np.asarray(Image.open(jpeg)),
        "photons, 60 at white": rounded(np.random.default_rng(0).poisson(clean / 4.25) * 4.25),
    }
    for name, noisy in cases.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            ours = rlbp.denoise(noisy)
        gains = [
            psnr(clean, found) - psnr(clean, noisy)
            for found in (ours.image, total_variation(noisy))
        ]
        covered = np.mean(np.abs(ours.image - clean) <= 2 * ours.std)
        warned = "yes" if caught else "no"
        yield [name, f"{ours.sigma:.1f}", *(f"{g:.1f}" for g in gains), f"{covered:.0%}", warned]


def quality_tables() -> dict[str, str]:
    table = pd.DataFrame(quality(name, sigma) for name in PHOTOGRAPHS for sigma in SIGMAS)
    print(table.round(2).to_string())
    formats = {"PSNR": "{:.1f}", "over TV": "{:+.1f}", "over NLM": "{:+.1f}"}
    each = [
        [name, *(", ".join(map(form.format, part[column])) for column, form in formats.items())]
        for name, part in table.groupby("photograph", sort=False)
    ]
    other = ["noise", "σ found", "gain in dB", "TV's gain", "within two deviations", "warns"]
    return {
        "targets": markdown_table(HEADER, summary(table)),
        "photographs": markdown_table(["dB at σ = 10, 20, 35", *formats], each),
        "other noise": markdown_table(other, other_noise()),
    }


def main(part: str) -> None:
    os.environ["RLBP_PROGRESS"] = "off"
    warnings.simplefilter("ignore")
    sections = {"speed": markdown_table(HEADER, speed())} if part == "speed" else quality_tables()
    for name, text in sections.items():
        replace_section(HERE.parent / "docs/denoising.md", name, text)


if __name__ == "__main__":
    main(sys.argv[1])
