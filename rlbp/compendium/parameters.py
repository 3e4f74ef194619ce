"""Each notebook's parameters: what they mean, what they accept, and their two profiles."""

import difflib
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from . import files


@dataclass(frozen=True)
class Kind:
    """`read` takes a value or its text, and raises ValueError unless it is `accepted`."""

    accepted: str
    read: Callable[[Any], Any]


@dataclass(frozen=True)
class Parameter:
    kind: Kind
    meaning: str
    quick: Any
    paper: Any = None  # None: as quick

    def default(self, profile: str) -> Any:
        return self.paper if profile == "paper" and self.paper is not None else self.quick


def number(low: float, high: float, whole: bool = False) -> Kind:
    def read(value: Any) -> float:
        result = math.nan if isinstance(value, bool) else float(value)
        if not low <= result <= high or (whole and result % 1):
            raise ValueError
        return int(result) if whole else result

    span = f"{low:,} to {high:,}" if whole else f"{low:g} to {high:g}"
    return Kind(f"a {'whole ' * whole}number from {span}", read)


def count(low: int, high: int = 10**7) -> Kind:
    return number(low, high, whole=True)


def _items(value: Any) -> list[Any]:
    """A list from a sequence, one value, or text such as "[a, b]" or "a, b"."""
    if isinstance(value, str):
        text = value.strip()
        text = text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text
        value = [item.strip().strip("'\"") for item in text.split(",") if item.strip()]
    items = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    if not items:
        raise ValueError
    return items


def several(kind: Kind) -> Kind:
    return Kind(
        f"a list, each {kind.accepted}", lambda value: sorted({*map(kind.read, _items(value))})
    )


def choice(**meanings: Any) -> Kind:
    return Kind(" or ".join(meanings), lambda value: meanings[str(value).strip().lower()])


def _boolean(value: Any) -> bool:
    words = {"true": True, "yes": True, "on": True, "1": True}
    return (words | dict.fromkeys(["false", "no", "off", "0"], False))[str(value).strip().lower()]


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Path | int | float):
        raise ValueError
    return str(value)


def image_path(name: str) -> Path:
    shipped = files.IMAGES / f"{name}.png"
    return shipped if name in SHIPPED else Path(name).expanduser()


def _images(value: Any) -> list[str]:
    whole = isinstance(value, str) and Path(value[:255]).is_file()  # its name may hold a comma
    names = [*dict.fromkeys(map(_text, [value] if whole else _items(value)))]
    for name in names:
        if not image_path(name).is_file():
            raise FileNotFoundError(f"there is no file {name} in {Path.cwd()}")
    return names


def grid(first: float, last: float, points: int, *more: float) -> list[float]:
    return sorted({*np.linspace(first, last, points).round(10).tolist(), *more})


SHIPPED = ["astronaut", "chelsea", "coffee"]
_IMAGES = Kind(f"one or more image files, or of {', '.join(SHIPPED)}", _images)
_WIDTHS, _COUPLINGS = several(number(0, 50)), several(number(-50, 50))
_ALPHA, _NOISE = number(0, 20), number(0.01, 50)
_FINE = (0.65, 0.75, 0.82, 0.84, 0.85, 0.86, 0.87, 0.88, 0.95)

COMMON = {
    "profile": Parameter(
        choice(quick="quick", paper="paper"), "quick or paper: fills in each None below", "quick"
    ),
    "seed": Parameter(count(0, 2**32 - 1), "seed of every random draw", 0),
    "tol": Parameter(number(1e-13, 1e-3), "tolerance of the deterministic solves", 1e-9),
    "show_progress": Parameter(Kind("true or false", _boolean), "show progress bars", True),
    "out": Parameter(Kind("a folder", _text), "results folder; by default build/PROFILE", None),
    "cache": Parameter(Kind("a folder", _text), "cache folder; by default OUT/.cache", None),
    "scheduler": Parameter(Kind("an address", _text), "Dask scheduler to run the sweeps", None),
}
_PICTURES = {
    "images": Parameter(_IMAGES, "shipped images by name, or your own files", SHIPPED),
    "q": Parameter(count(2, 32), "levels per colour channel", 8),
    "sigma": Parameter(_NOISE, "noise level where it is held fixed", 0.5),
}
OWN = {
    "01_validity_checks": {
        "samples": Parameter(count(2), "fields per point on a fixed model", 400, 10_000),
        "graphs": Parameter(count(2), "random graphs per point in Figs. 10 and 11", 3, 100),
        "coupling_sets": Parameter(count(2), "sets of disordered couplings per point", 3, 200),
        "field_samples": Parameter(count(2), "fields per random graph or set", 32, 100),
        "sigmas": Parameter(_WIDTHS, "field widths", grid(0, 2, 11)),
        "couplings": Parameter(_COUPLINGS, "J for the free energies", grid(0, 1.2, 13)),
        "fine_couplings": Parameter(
            _COUPLINGS, "J for the magnetizations", grid(0, 1.2, 13, *_FINE)
        ),
        "mean_couplings": Parameter(
            _COUPLINGS,
            "c in Figs. 9 and 13",
            grid(0.6, 1.2, 7, 0, 0.3, 0.85, 0.95, 1.05, 1.35, 1.5),
        ),
    },
    "02_mean_field": {
        "samples": Parameter(count(2), "fields per point for sampled LBP", 64, 2000),
        "sizes": Parameter(
            several(count(3, 2000)),
            "vertices of the complete graphs",
            [10, 25, 50, 100, 200, 400],
            [10, 15, 25, 35, 50, 70, 100, 140, 200, 280, 400],
        ),
        "beta": Parameter(number(0.01, 100), "inverse temperature", 2.0),
        "sigma": Parameter(number(0, 50), "width of the Gaussian fields", 0.5),
        "h": Parameter(number(0.001, 50), "size of the two-valued fields", 0.3),
        "points": Parameter(count(2, 500), "temperatures in the phase diagram", 12, 48),
    },
    "03_image_restoration": _PICTURES
    | {
        "size": Parameter(count(1, 2048), "side of the square that images are reduced to", 64),
        "samples": Parameter(count(2), "noisy images per point", 32, 10_000),
        "alpha": Parameter(_ALPHA, "prior weight where it is held fixed", 0.4),
        "alphas": Parameter(several(_ALPHA), "prior weights in Figs. 16 and 18", grid(0.1, 1, 10)),
        "sigmas": Parameter(
            several(_NOISE), "noise levels in Figs. 17 and 19", grid(0.2, 0.8, 7, 1, 1.25, 1.5)
        ),
    },
    "04_beyond_the_paper": _PICTURES
    | {
        "size": Parameter(count(1, 512), "side of the square that images are reduced to", 32),
        "samples": Parameter(count(2), "fields or noisy images per point", 96, 2000),
        "population": Parameter(count(100), "messages in each of eight populations", 1000, 10_000),
        "population_sweeps": Parameter(count(4), "sweeps of each population", 120, 600),
        "couplings": Parameter(
            several(number(0, 5)),
            "J on the 4-regular graph",
            grid(0, 1.2, 13),
            grid(0, 1.2, 13, 0.55, 0.62, 0.64, 0.66, 0.68, 0.72, *_FINE),
        ),
        "sigmas": Parameter(
            several(number(0.1, 3)),
            "field widths in the phase diagram",
            grid(0.2, 2, 4),
            grid(0.2, 2, 10),
        ),
        "degrees": Parameter(
            several(count(3, 12)), "degrees in the accuracy table", [3], [3, 4, 6]
        ),
        "map_points": Parameter(count(2, 20), "values along each axis of an error map", 3, 5),
        "alphas": Parameter(
            several(_ALPHA),
            "prior weights for the sampled optimum",
            grid(0.1, 1.9, 7),
            grid(0.1, 1.9, 19),
        ),
    },
}


def of(notebook: str) -> dict[str, Parameter]:
    return COMMON | OWN[notebook]


def unknown(name: str, known: Mapping[str, Any]) -> ValueError:
    near = "".join(f" Did you mean {match}?" for match in difflib.get_close_matches(name, known, 1))
    return ValueError(f"unknown parameter {name}.{near} The parameters are: {', '.join(known)}.")


def resolve(notebook: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter's value: as given, or else from the profile."""
    known, values = of(notebook), {}
    for name, value in given.items():
        if name not in known:
            raise unknown(name, known)
        if value is None or (isinstance(value, str) and value in ("None", "null", "~")):
            continue
        try:
            values[name] = known[name].kind.read(value)
        except (ValueError, TypeError, KeyError, OSError, OverflowError) as error:
            detail = f": {error}" if isinstance(error, FileNotFoundError) else ""
            raise ValueError(
                f"parameter {name} must be {known[name].kind.accepted}, not {value!r}{detail}"
            ) from None
    profile = values.get("profile", "quick")
    return {name: parameter.default(profile) for name, parameter in known.items()} | values


def read_file(path: Path) -> dict[str, Any]:
    """A YAML or JSON file in any Unicode encoding. Values stay text, for `resolve` to read."""
    content = path.read_bytes()
    try:
        text = content.decode(json.detect_encoding(content))
        is_json = text.lstrip().startswith("{")
        values = yaml.load(text.replace("\t", " ") if is_json else text, yaml.BaseLoader) or {}
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not Unicode text; save it as UTF-8") from None
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict):
        raise ValueError(f"{path} must hold lines of the form `name: value`")
    return values
