"""Reading a study from a TOML file."""

import json
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from jaxpso.base.checks import one_of
from jaxpso.base.types import JsonObject

KEYS = (
    "methods",
    "problems",
    "dim",
    "runs",
    "max_evals",
    "seed",
    "precision",
    "error_floor",
    "traces",
    "gradients",
    "control",
    "out",
)
_SYNONYMS = {"method": "methods", "problem": "problems", "dims": "dim"}
_WORDS = ("methods", "problems", "control", "out")
MAX_BYTES = 10_000_000
MAX_DEPTH = 16
_STRING = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
# The parser takes quadratic time over a dotted key.
_LONG_KEY = re.compile(rf"\.(?:[ \t]*+(?:[\w-]++|{_STRING})[ \t]*+\.){{{4 * MAX_DEPTH}}}")
_TOO_DEEP = f"lists and tables are nested too deep: the limit is {MAX_DEPTH} levels"
_BACKSLASH = "a backslash between double quotes starts an escape: write / or use 'single quotes'"


def _read_text(path: Path) -> str:
    raw = path.read_bytes()
    try:
        text = raw.decode(json.detect_encoding(raw))  # TOML begins with ASCII, as JSON does
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ValueError(f"{path}, line {line}: this is not UTF-8 or UTF-16 text; save the file as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_count(value: object) -> Any:
    """Text such as "2e5" as a number. Anything else is left for the check that names it."""
    try:
        if not isinstance(value, str):
            return value
        if value.strip().isdigit():
            return int(value)
        return float(value)
    except ValueError:
        return value


def unquote(value: object) -> Any:
    """Numbers and truths that were put in quotes, as what they mean."""
    if type(value) is list:
        return [unquote(item) for item in value]
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    return read_count(value)


def _check(value: object, key: str, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, str) and key not in _WORDS[:3] and re.search(r"[\b\t\n\f\r]", value):
        if key != "label":
            raise ValueError(f"{key} is {value[:200]!r}, with a control character, because {_BACKSLASH}")
    elif isinstance(value, dict | list):
        for inner, item in value.items() if isinstance(value, dict) else ((f"an entry of {key}", one) for one in value):
            _check(item, inner, depth + 1)


def _parse(text: str) -> JsonObject:
    if _LONG_KEY.search(text):
        raise ValueError(_TOO_DEEP)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1][:10_000]
        if odd := re.search(r"[^\t -~]", re.sub(rf"{_STRING}|#.*", "", line)):
            name = f"{unicodedata.name(odd[0], 'a control character').lower()} (U+{ord(odd[0]):04X})"
            raise ValueError(f"{error}: that line has a {name}; use plain quotes, spaces and hyphens") from error
        advice = f": {_BACKSLASH}" if "\\" in line else ""
        raise ValueError(f"{error}{advice}") from error


def read_study_file(path: Path) -> JsonObject:
    """The keywords of `compare`."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no study file {path}")
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is larger than {MAX_BYTES:,} bytes, the limit for a study file")
    text = _read_text(path)
    settings: JsonObject = {}
    try:
        for given, value in _parse(text).items():
            key = one_of("key", _SYNONYMS.get(given.lower(), given[:200]), KEYS)
            if key in settings:
                raise ValueError(f"{key} is given twice")
            _check(value, key)
            settings[key] = value if key in _WORDS else unquote(value)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    if "out" in settings:
        settings["out"] = path.parent / Path(str(settings["out"])).expanduser()
    return settings
