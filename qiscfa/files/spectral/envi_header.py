"""The text of an ENVI header, as fields of the form `name = value` or `name = {a, list}`."""

import codecs
import re
from pathlib import Path

import numpy as np
from numpy import ndarray

from qiscfa.errors import InputError
from qiscfa.files.storage import read_bytes

# The fields that decide the values. Faults in any other field do no harm.
_DECISIVE = re.compile(
    "samples|lines|bands|interleave|byte order|header offset|bbl|wavelength( units)?"
    "|data (type|ignore value|(reflectance )?(gain|offset) values)|reflectance scale factor"
    "|file (type|compression)|(major|minor) frame offsets|read procedures"
)
_LACKS_EQUALS = re.compile(rf"({_DECISIVE.pattern})\b ?[:{{\d]")
_COMMENT = re.compile(r"(^|\s)[;#].*")
_MAX_BYTES = 2**22


def is_header(path: Path) -> bool:
    """Radiance pictures also end in .hdr."""
    try:
        with path.open("rb") as file:
            lines = _decode(file.read(1024)).splitlines()
    except OSError:
        return False
    first = next((line for line in map(str.strip, lines) if line and line[0] not in ";#"), "")
    return first.upper().startswith("ENVI")


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")


class Header:
    """The fields that decide an image's values. One that is left empty counts as missing."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.fields: dict[str, str] = {}
        text = _decode(read_bytes(path, _MAX_BYTES)).replace("\N{MINUS SIGN}", "-")
        lines = [" ".join(line.split()) for line in text.strip("\0\x1a").splitlines()]
        entries: list[str] = []
        is_open = False
        for line in lines:
            if line.startswith(";") or not line:
                continue
            if is_open or (entries and line.startswith("{")):
                if is_open and "=" in line and _DECISIVE.fullmatch(_name(line)):
                    self._check_is_prose(entries[-1], lines)
                entries[-1] += f"\n{line}"
            else:
                entries.append(line)
            is_open = "}" not in line and (is_open or bool(re.match(r"([^=]*= ?)?\{", line)))
        if is_open:
            raise self._unclosed(entries[-1])
        for entry in entries:
            self._add(entry)

    def _unclosed(self, entry: str) -> InputError:
        return InputError(f"the {_name(entry)} of {self.path} opens with {{ but has no closing }}")

    def _check_is_prose(self, entry: str, lines: list[str]) -> None:
        """A description may quote a field, but a list that was never closed would swallow it."""
        if sum(line.count("{") - line.count("}") for line in lines if not line.startswith(";")) > 0:
            raise self._unclosed(entry)

    def _add(self, entry: str) -> None:
        name, value = _name(entry), entry.partition("=")[2]
        if not _DECISIVE.fullmatch(name) or "=" not in entry:
            if _LACKS_EQUALS.match(name):
                raise InputError(f"{self.path} has no = in its line {entry.splitlines()[0][:40]!r}")
            if "\x1b" in name:  # A terminal's color code would hide a field that matters.
                raise InputError(
                    f"the field name {name[:40]!r} of {self.path} holds a control character"
                )
            return
        value = " ".join(_COMMENT.sub("", line) for line in value.splitlines()).strip("{} ;\"'")
        if value and self.fields.setdefault(name, value).lower() != value.lower():
            raise InputError(f"{self.path} states its {name} twice, with different values")

    def text(self, name: str, default: str | None = None) -> str:
        if name not in self.fields and default is None:
            raise InputError(f"the ENVI header {self.path} does not state its {name}")
        return self.fields.get(name, default or "").lower()

    def numbers(self, name: str) -> ndarray:
        """The numbers of a field, of which a missing field has none."""
        words = self.text(name, "").replace(",", " ").split()
        try:
            return np.array(words, dtype=float)
        except ValueError as error:
            word = str(error).rpartition(": ")[2]
            raise InputError(f"the {name} of {self.path} holds {word}, not a number") from None

    def number(self, name: str) -> float | None:
        if len(values := self.numbers(name)) > 1:
            raise InputError(
                f"the {name} of {self.path} is {self.text(name)!r}, but it must be one number, "
                "without commas or spaces"
            )
        return float(values[0]) if len(values) else None

    def integer(self, name: str, least: int, default: int | None = None) -> int:
        text = self.text(name, None if default is None else str(default))
        value = self.number(name) if name in self.fields else default
        if value is None or not float(value).is_integer() or value < least:
            raise InputError(
                f"the {name} of {self.path} is {text}, not a whole number from {least} up"
            )
        return int(value)

    def per_band(self, name: str) -> ndarray | None:
        values, bands = self.numbers(name), self.integer("bands", 1)
        if len(values) not in (0, bands):
            raise InputError(f"{self.path} has {bands} bands, but {len(values)} values of {name}")
        return values if len(values) else None


def _name(entry: str) -> str:
    return entry.partition("=")[0].replace("_", " ").strip().lower()
