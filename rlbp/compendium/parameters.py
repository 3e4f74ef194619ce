"""The parameters that a notebook declares in its parameters cell, and their values.

    name = default  # meaning | rule | quick VALUE | paper VALUE

All of the comment is optional, and it may go on in lines that begin with "# |".
"""

import ast
import difflib
import io
import tokenize
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from . import validators

PROFILES = ("quick", "paper")
RUN_SETTINGS = ("out", "cache", "scheduler", "show_progress")  # parameters that change no result
COMPUTED: Any = object()  # a default that only running the cell can tell


@dataclass(frozen=True)
class Parameter:
    """One line of a parameters cell."""

    default: Any
    rule: validators.Validator | None = None
    profiles: dict[str, str] = field(default_factory=dict)  # what None stands for
    commented: bool = False

    def is_unset(self, value: Any) -> bool:
        """Tell whether this value asks for the default, as None does given a rule or profile."""
        return _is_none(value) and bool(self.rule or self.profiles)


Declared = dict[str, Parameter]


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
            if isinstance(target, ast.Name):
                yield target.id, value, line
            for part in target.elts if isinstance(target, ast.Tuple) else []:
                if isinstance(part, ast.Name):
                    yield part.id, COMPUTED, line


def declare(source: str) -> Declared:
    """Read a parameters cell. A name that is set again keeps its earlier rule and profiles."""
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {t.start[0]: t.string[1:] for t in tokens if t.type == tokenize.COMMENT}
    continued = {k for k, text in enumerate(source.split("\n"), 1) if text.startswith("# | ")}
    declared: Declared = {}
    for name, default, line in assignments(source):
        # The comment is on the statement's last line, and may go on in the lines after it.
        last = line.end_lineno or line.lineno
        comment = comments.get(last, "")
        while last + 1 in continued:
            last += 1
            comment += comments[last]
        parameter = declared.get(name, Parameter(default))
        for part in map(str.strip, comment.split(" | ")[1:]):
            profile, _, value = part.partition(" ")
            if profile in PROFILES:
                parameter = replace(parameter, profiles=parameter.profiles | {profile: value})
            parameter = replace(parameter, rule=validators.from_rule(part) or parameter.rule)
        if not parameter.is_unset(default):
            parameter = replace(parameter, default=default)
        declared[name] = replace(parameter, commented=parameter.commented or bool(comment))
    return declared


# What every Run understands, whether or not its notebook lists them.
BUILT_IN = """
profile = "quick"  # | one of quick, paper
show_progress = True  # | true or false
out = None  # | text
cache = None  # | text
scheduler = None  # | text
"""


def require_known(names: Iterable[str], known: Collection[str]) -> None:
    """Refuse a name that is no parameter, and suggest the one that was probably meant."""
    if name := min({*names} - {*known}, default=None):
        near = "".join(
            f" Did you mean {match}?" for match in difflib.get_close_matches(name, known, 1)
        )
        listed = ", ".join(known) or "none, since no cell is tagged `parameters`"
        raise ValueError(f"unknown parameter {name}.{near} The parameters are: {listed}.")


def lookalikes(declared: Declared) -> dict[str, str]:
    """Map each uncommented name that may be a misspelling to the parameter that it resembles."""
    described = [name for name, parameter in declared.items() if parameter.rule]
    return {
        name: match
        for name, parameter in declared.items()
        if not parameter.commented
        for match in difflib.get_close_matches(name, described, 1, cutoff=0.8)
    }


def read(name: str, parameter: Parameter, value: Any) -> Any:
    """Return the value that this parameter takes when it is given `value`."""
    if _is_none(value):
        return None
    validator = parameter.rule or validators.from_default(parameter.default)
    try:
        return validator.read(value)
    except (ValueError, TypeError, KeyError, OSError, OverflowError) as error:
        detail = f": {error}" if isinstance(error, validators.Explained) else ""
        raise ValueError(
            f"parameter {name} must be {validator.accepted}, not {value!r}{detail}"
        ) from None


def resolve(declared: Declared, given: Mapping[str, Any], profile: Any = None) -> dict[str, Any]:
    """Return every parameter's value: as given, or else from the cell, or else from the profile."""
    require_known(given, declared)

    def value_of(name: str, profile: Any = None) -> Any:
        parameter = declared[name]
        if name in given and not parameter.is_unset(given[name]):
            return read(name, parameter, given[name])
        value = parameter.default
        if value is None and parameter.profiles:
            value = parameter.profiles.get(profile, parameter.profiles.get("quick"))
        elif value is COMPUTED or not (parameter.rule or _has_ellipsis(value)):
            return value
        return read(name, parameter, value)

    profile = value_of("profile") if "profile" in declared else profile
    return {name: value_of(name, profile) for name in declared}


def _is_none(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value in validators.NONE_AS_TEXT)


def _has_ellipsis(value: Any) -> bool:
    return isinstance(value, list) and any(item is ... for item in value)
