"""Measure `denoise` against scikit-image, and write the tables in docs/denoising.md.

Usage, from the project's root: python benchmarks/denoise.py white|simulated|speed
                                python benchmarks/denoise.py real FOLDER COARSE_FOLDER

Each folder holds pairs of files: NAME_real.EXT is one shot, and NAME_mean.EXT the average of many.
BM3D is measured too if the package `bm3d` is installed.
"""

import importlib.util
import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import skimage
from clock import fresh, least, machine, timed
from PIL import Image
from skimage import restoration

import rlbp
from rlbp.compendium.pages import markdown_table, replace_section
from rlbp.support import parallel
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
HEADER = ("what", "measured")
SIGMAS = (10, 20, 35)
TV_PER_SIGMA = 0.45  # the weight of TV that is told our σ, chosen like our own constants
MIDDLE = np.s_[160:352, 160:352]  # of a real shot: BM3D takes a minute for each σ on the whole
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
        "covered": covered(clean, ours),
    }


def summary(table: pd.DataFrame) -> Iterator[tuple[str, str]]:
    lead, apart = table["over TV"], table.photograph.str.contains("dense") & (table["σ"] == 10)
    found = f"{lead.mean():+.2f} dB on average, {lead.min():+.2f} at worst"
    yield "PSNR over total variation", found
    lead = table["over NLM"]
    found = (
        f"{lead.mean():+.2f} dB on average; non-local means wins {(lead < 0).sum()} of {len(lead)}"
    )
    yield "PSNR over non-local means", found
    yield "PSNR under our best α", f"{table['under best α'].mean():.2f} dB on average"
    for what, rows in (("", ~apart), (", dense textures at σ = 10", apart)):
        errors = table["σ error"][rows]
        yield f"error of σ{what}", f"{errors.min():+.0f}% to {errors.max():+.0f}%"
    shares = ", ".join(f"{share:.1f}%" for share in table.groupby("σ").covered.mean())
    yield "within two deviations, at each σ", shares


def speed() -> Iterator[tuple[str, str]]:
    for name in ("grass.png", "retina.jpg"):
        noisy = noisy_copy(photograph(name), 20)
        ours, peer = least(
            *(timed(partial(f, noisy)) for f in (rlbp.denoise, total_variation)), turns=3
        )
        what = f"time at 512×512, {'colour' if noisy.ndim == 3 else 'grey'}, with the searches"
        yield what, f"{ours:.2f} s; calibrated TV takes {peer:.2f} s"
    shot = compressed(noisy_copy(photograph("retina.jpg"), 20))
    (seconds,) = least(timed(partial(rlbp.denoise, shot)), turns=3)
    yield "that colour picture as a JPEG, so with a camera's noise", f"{seconds:.2f} s"
    for megapixels, kind in [(1, "white"), (1, "photon"), (12, "camera")]:
        run = fresh(f"denoise {kind}", megapixels)
        found = f"{run['seconds']:.0f} s, {run['peak']:.0f} MB"
        yield f"{megapixels} megapixel{'s' * (megapixels > 1)} in colour, {kind} noise", found


def speed_table() -> dict[str, str]:
    where = f"These were measured on {parallel.thread_count()} cores: {machine()}."
    return {"speed": f"{markdown_table(HEADER, speed())}\n\n{where}"}


def compressed(picture: Array) -> Array:
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=75)
    return np.asarray(Image.open(file))


def gain(clean: Array, noisy: Array, found: Array) -> float:
    return psnr(clean, found) - psnr(clean, noisy)


def covered(clean: Array, result: rlbp.Denoised) -> float:
    return float(100 * np.mean(np.abs(result.image - clean) <= 2 * result.std))


def gains(clean: Array, noisy: Array) -> dict[str, Any]:
    ours = rlbp.denoise(noisy)
    return {
        "kind": ours.noise,
        "ours": gain(clean, noisy, ours.image),
        "TV": gain(clean, noisy, total_variation(noisy)),
        "covered": covered(clean, ours),
    }


def simulated() -> dict[str, str]:
    rng = np.random.default_rng(0)
    makers = {
        f"photons, {n} at white": lambda clean, n=n: rounded(
            rng.poisson(clean * (n / 255)) * 255 / n
        )
        for n in (20, 60, 200)
    }
    makers |= {
        f"σ = {s}, saved as a JPEG of quality 75": lambda clean, s=s: compressed(
            noisy_copy(clean, s)
        )
        for s in (20, 35)
    }
    rows = []
    for label, make in makers.items():
        table = pd.DataFrame(
            [gains(clean, make(clean)) for clean in map(photograph, PHOTOGRAPHS)], [*PHOTOGRAPHS]
        )
        print(label, table.round(2).to_string(), sep="\n", flush=True)
        kinds = ", ".join(f"{count} {kind}" for kind, count in table.kind.value_counts().items())
        means = (f"{table[column].mean():.1f}" for column in ("ours", "TV"))
        rows.append(
            [
                label,
                kinds,
                *means,
                f"{(table.ours - table.TV).min():+.1f}",
                f"{table.covered.mean():.0f}%",
            ]
        )
    header = [
        "noise",
        "taken for",
        "gain in dB",
        "TV's gain",
        "over TV, at worst",
        "within two deviations",
    ]
    return {"simulated": markdown_table(header, rows)}


def real_shot(path: Path) -> Iterator[dict[str, Any]]:
    """A row for each method."""
    noisy, clean = (
        np.asarray(Image.open(path.with_name(path.name.replace("_real", part))))
        for part in ("_real", "_mean")
    )
    ours = rlbp.denoise(noisy)
    weight = TV_PER_SIGMA * ours.sigma / 255
    told = 255 * restoration.denoise_tv_chambolle(noisy / 255, weight, channel_axis=-1)
    facts = {"shot": path.name, "kind": ours.noise, "covered": covered(clean, ours)}
    facts |= {"sigma": ours.sigma, "noise": np.std(noisy - clean.astype(float))}
    results = {
        "`denoise`": ours.image,
        "TV, calibrated": total_variation(noisy),
        "TV, told our σ": told,
    }
    for method, found in results.items():
        middle = gain(clean[MIDDLE], noisy[MIDDLE], found[MIDDLE])
        yield facts | {"method": method, "whole": gain(clean, noisy, found), "middle": middle}
    if importlib.util.find_spec("bm3d"):
        import bm3d

        tried = (bm3d.bm3d_rgb(noisy[MIDDLE] / 255, k * ours.sigma / 255) for k in (1, 1.6, 2.5))
        best = max(gain(clean[MIDDLE], noisy[MIDDLE], 255 * found) for found in tried)
        yield facts | {"method": "BM3D, at its best σ", "middle": best}


def real(folder: str, coarse_folder: str) -> dict[str, str]:
    """Our constants were chosen on the first, third, … pair, so each half is reported apart."""
    usual, coarse = (sorted(Path(name).glob("*_real.*")) for name in (folder, coarse_folder))
    if len(usual) < 2 or not coarse:
        sys.exit("Both folders must hold pairs of files, NAME_real and NAME_mean.")
    groups = {"half A": usual[::2], "half B": usual[1::2], "coarse": coarse}
    table = pd.DataFrame(
        entry | {"group": group}
        for group, paths in groups.items()
        for path in paths
        for entry in real_shot(path)
    )
    print(table.round(2).to_string())
    rows = []
    for method, part in table.groupby("method", sort=False):
        values = (
            *part.groupby("group", sort=False).whole.mean(),
            part.whole.min(),
            part.middle.mean(),
        )
        rows.append([method, *("" if np.isnan(value) else f"{value:+.2f}" for value in values)])
    header = [
        "gain in dB",
        *(f"mean, {name}" for name in groups),
        "worst shot",
        "mean, middle parts",
    ]
    shots = table.drop_duplicates("shot")
    summary = (
        f"`denoise` found a camera's noise in {(shots.kind == 'camera').sum()} of the {len(shots)} "
        f"shots. On average {shots.covered.mean():.0f}% of the true values lay within two "
        f"deviations, and {shots.covered.min():.0f}% in the worst shot."
    )
    return {"real": f"{markdown_table(header, rows)}\n\n{summary}"}


def quality_tables() -> dict[str, str]:
    table = pd.DataFrame(quality(name, sigma) for name in PHOTOGRAPHS for sigma in SIGMAS)
    print(table.round(2).to_string())
    return {"white": markdown_table(HEADER, summary(table))}


def main(part: str, *arguments: str) -> None:
    os.environ["RLBP_PROGRESS"] = "off"
    warnings.simplefilter("ignore")
    parts: dict[str, Callable[..., dict[str, str]]] = {
        "white": quality_tables,
        "simulated": simulated,
        "real": real,
        "speed": speed_table,
    }
    sections = parts[part](*arguments)
    for name, text in sections.items():
        replace_section(HERE.parent / "docs/denoising.md", name, text)


if __name__ == "__main__":
    main(*sys.argv[1:])
