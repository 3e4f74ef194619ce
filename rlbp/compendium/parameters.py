"""The parameters that a notebook declares in its parameters cell, and their values.

`resolve` makes the one dict of values, however the notebook is run. A line of the cell reads

    name = default  # meaning | rule | quick VALUE | paper VALUE

All of the comment is optional, and it may go on in lines that begin with "# |".
"""

import ast
import difflib
import io
import re
import sys
import tokenize
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

from . import validators
from .values import Explained

PROFILES = ("quick", "paper")
RUN_SETTINGS = ("out", "cache", "scheduler", "show_progress")  # parameters that change no result
COMPUTED: Any = object()  # a default that only running the cell can tell


class ParameterError(ValueError):
    """A mistake in the parameters. IPython shows it as one line, without a traceback."""

    def _render_traceback_(self) -> list[str]:
        return [f"ParameterError: {self}"]


@dataclass(frozen=True)
class Parameter:
    """One line of a parameters cell."""

    default: Any
    rule: validators.Rule | None = None
    profiles: dict[str, str] = field(default_factory=dict)  # what None stands for

    def is_unset(self, value: Any) -> bool:
        """Tell whether this value asks for the default, as None does given a rule or profile."""
        return _is_none(value) and bool(self.rule or self.profiles)

    def holding(self, value: Any) -> "Parameter":
        """Return the parameter with this default, unless the value only asks for the default."""
        return self if self.is_unset(value) else replace(self, default=value)


def assignments(source: str) -> Iterator[tuple[str, Any, ast.stmt]]:
    """Yield each name that a cell sets at its top level, with its value and its statement."""
    for line in ast.parse(source).body:
        if not isinstance(line, ast.Assign | ast.AnnAssign) or line.value is None:
            continue
        try:
            value = ast.literal_eval(line.value)
        except (ValueError, TypeError):
            value = COMPUTED
        for target in line.targets if isinstance(line, ast.Assign) else [line.target]:
            for part in target.elts if isinstance(target, ast.Tuple) else [target]:
                if isinstance(part, ast.Name):
                    yield part.id, value if part is target else COMPUTED, line


def declare(source: str) -> dict[str, Parameter]:
    """Read a parameters cell. A name that is set again keeps its earlier rule and profiles."""
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {t.start[0]: t.string[1:] for t in tokens if t.type == tokenize.COMMENT}
    continued = {k for k, text in enumerate(source.split("\n"), 1) if re.match(r"\s*# *\|", text)}
    declared: dict[str, Parameter] = {}
    for name, default, line in assignments(source):
        # The comment is on the statement's last line, and may go on in the lines after it.
        last = line.end_lineno or line.lineno
        comment = comments.get(last, "")
        while last + 1 in continued:
            last += 1
            comment += " " + comments[last]
        parameter = declared.get(name, Parameter(default))
        for part in re.split(r"(?:^|\s)\||\|\s", comment)[1:]:
            parameter = _with_part(parameter, part.strip(), f"line {line.lineno} ({name})")
        declared[name] = parameter.holding(default)
    return declared


def _with_part(parameter: Parameter, part: str, where: str) -> Parameter:
    """Add what one part of the comment declares. Refuse what only resembles a rule or a profile."""
    if found := re.fullmatch(rf"({'|'.join(PROFILES)})(?: *[=:] *| +)(.*)", part, re.IGNORECASE):
        return replace(parameter, profiles=parameter.profiles | {found[1].lower(): found[2]})
    if rule := validators.from_words(" ".join(part.split())):
        return replace(parameter, rule=rule)
    if re.match(r"(each|whole|one of|true or)\b|(\w+ )?[-−+.\d\[(<>]", part, re.IGNORECASE):
        raise ParameterError(
            f"{where} of the parameters cell has {part!r} in its comment, which is no rule. A rule "
            "looks like `whole 2 to 1e6`, and a profile's value like `paper 10000`."
        )
    return parameter


# What every Run understands, whether or not its notebook lists them.
BUILT_IN = """
profile = "quick"  # | one of quick, paper
show_progress = True  # | true or false
out = None  # | text
cache = None  # | text
scheduler = None  # | text
"""


# Parameters that the shipped notebooks had up to 1.3.0, and that stored files may still name.
RETIRED = [
    "accuracy_widths",
    "check_states",
    "cost_coupling",
    "cost_sides",
    "degrees",
    "even_alpha",
    "even_noises",
    "even_size",
    "fine_means",
    "jump_range",
    "jump_sets",
    "largest_alpha",
    "map_alphas",
    "map_couplings",
    "map_noises",
    "map_points",
    "map_widths",
    "marginal_couplings",
    "mean_spread",
    "parallel_means",
    "parallel_sets",
    "parallel_sweeps",
    "small_couplings",
    "time_here",
    "tol",
    "torus_states",
    "tree_coupling",
    "tree_vertices",
    "weak_field",
]


def without_retired(stored: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Take out of a file's values those that are no longer parameters, and name them."""
    if gone := [name for name in stored if name in RETIRED and name not in known]:
        print(f"rlbp: left out {', '.join(gone)}, which 2.0.0 has removed.", file=sys.stderr)
    return {name: value for name, value in stored.items() if name not in gone}


def require_known(names: Iterable[str], known: Collection[str]) -> None:
    """Refuse a name that is no parameter, and suggest the one that was probably meant."""
    if name := min({*names} - {*known}, default=None):
        near = "".join(
            f" Did you mean {match}?" for match in difflib.get_close_matches(name, known, 1)
        )
        listed = ", ".join(known) or "none, since no cell is tagged `parameters`"
        raise ParameterError(f"unknown parameter {name}.{near} The parameters are: {listed}.")


def require_values(
    own: dict[str, Parameter], values: dict[str, Any], optional: Collection[str]
) -> None:
    """Refuse None for a parameter that has a rule, unless it is optional."""
    for name, parameter in own.items():
        if values[name] is None and parameter.rule and name not in (*optional, *RUN_SETTINGS):
            raise ParameterError(f"parameter {name} must be {parameter.rule.accepted}, not None")


def lookalikes(cell: str) -> dict[str, str]:
    """Map each uncommented name that may be a misspelling to the parameter that it resembles."""
    declared = declare(cell)
    described = [name for name, parameter in declared.items() if parameter.rule]
    return {
        name: match
        for name, parameter in declared.items()
        if not (parameter.rule or re.search(rf"^{name}\b.*#", cell, re.MULTILINE))
        for match in difflib.get_close_matches(name, described, 1, cutoff=0.8)
    }


def resolve(
    cell: str,
    given: Mapping[str, Any],
    variables: Mapping[str, Any] = MappingProxyType({}),
    profile: str | None = None,
) -> dict[str, Any]:
    """Return the checked value of every parameter that the cell declares.

    A value is taken from `given`, or else from the cell, or else from the profile. If the cell has
    been run, its `variables` say what it holds. `profile` serves a cell that has none of its own.
    """
    declared = declare(cell)
    require_known(given, declared)

    def value_of(name: str, profile: str | None) -> Any:
        parameter = declared[name]
        if name in given and not parameter.is_unset(given[name]):
            return _read(name, parameter, given[name])
        if name in variables.keys() - given:
            parameter = parameter.holding(variables[name])
        value = parameter.default
        if value is None and parameter.profiles:
            return of_profile(name, parameter, profile)
        if value is COMPUTED or not (
            parameter.rule or (type(value) is list and any(v is ... for v in value))
        ):
            return value
        return _read(name, parameter, value)

    profile = value_of("profile", None) if "profile" in declared else profile
    values = {name: value_of(name, profile) for name in declared}
    changed = [name for name in given if repr(values[name]) != repr(declared[name].default)]
    _require_dependents(cell, changed, given)
    return values


def of_profile(name: str, parameter: Parameter, profile: str | None) -> Any:
    """Return what None stands for in this profile."""
    text = parameter.profiles.get(str(profile), parameter.profiles.get("quick"))
    return _read(name, parameter, text)


def _read(name: str, parameter: Parameter, value: Any) -> Any:
    """Parse and check a value by its parameter's rule."""
    rule = parameter.rule or validators.from_default(parameter.default)
    try:
        return None if _is_none(value) else rule.read(value)
    except (ValueError, TypeError, KeyError, OSError, OverflowError) as error:
        detail = f": {error}" if isinstance(error, Explained) else ""
        raise ParameterError(
            f"parameter {name} must be {rule.accepted}, not {value!r}{detail}"
        ) from None


def _require_dependents(cell: str, changed: list[str], given: Collection[str]) -> None:
    """Refuse to change a value from which the cell computes another, since that would stay old."""
    origin = {name: name for name in changed}  # also of the functions that read one of them
    for line in ast.parse(cell).body:
        names = [node for node in ast.walk(line) if isinstance(node, ast.Name)]
        # With no assignment, a line such as `sizes.append(n)` may change a value in place.
        stored = {node.id for node in names if isinstance(node.ctx, ast.Store)} or {
            ast.unparse(node.value)
            for node in ast.walk(line)
            if isinstance(node, ast.Subscript | ast.Attribute) and not isinstance(line, ast.Assert)
        }.intersection(declare(cell))
        used = [origin[n.id] for n in names if n.id in origin and isinstance(n.ctx, ast.Load)]
        if used and isinstance(line, ast.FunctionDef):
            origin[line.name] = used[0]
        elif used and stored and stored.isdisjoint(given):
            raise ParameterError(
                f"the parameters cell computes {min(stored)} from {used[0]}, before your "
                f"{used[0]} arrives. Give {min(stored)} too, or compute it in a later cell."
            )


def _is_none(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value in ("None", "null", "~"))
