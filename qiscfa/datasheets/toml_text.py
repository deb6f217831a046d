"""Parse TOML as people type it, or paste it from a PDF or a word processor."""

import re
import tomllib
from typing import Any

from qiscfa.errors import InputError

_STRING_OR_COMMENT = r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*'''
_CURLY_STRING = r"[\u201c\u201d\u201e](.*?)[\u201c\u201d\"]|[\u2018\u2019](.*?)[\u2018\u2019']"
_TOKEN = re.compile(rf"{_STRING_OR_COMMENT}|{_CURLY_STRING}|([^\x00-\x7f])")
_PLAIN = {"\u2212": "-", "\u2013": "-", "\u2011": "-", "\u200b": "", "\xad": ""}
# What a line that is not TOML may hold, and how to mend it. The first match counts.
_REMEDIES = (
    (r"^```", "leave out the lines of backticks, which belong to Markdown"),
    (r"^[^=\[]*$", "write each entry as key = value, and start a comment with #"),
    (r"=\s*$", "give the key a value, or leave it out"),
    (r'"[^"]*\\', "write a path with forward slashes"),
    (r"=\s*[\d.]+(,\s+[\d.]+)+\s*$", "put a list in square brackets"),
    (r"\d,\d|\d\s\d{3}", "write numbers with a decimal point and no separators, as 1.5 or 16000"),
    (r"[=\[,\s]\.\d|\d\.(?!\d)", "write a digit on each side of the decimal point, as 0.5"),
    (r"=\s*[\d.e+-]*\d\s*%", "write a fraction, as 0.8 for 80%"),
    (r"=\s*[\d.]+(e[+-]?\d+)?\s*[^\d\s.e]+\s*$", "write the number alone, in the key's unit"),
    (r"=\s*[A-Za-z]", "write a number alone, and put text in quotes"),
)


def parse_toml(name: str, text: str) -> dict[str, Any]:
    lines = text.splitlines()
    try:
        return tomllib.loads(_TOKEN.sub(_plain, "\n".join(lines)) + "\n")
    except (ValueError, RecursionError) as error:
        reason, _, place = str(error).partition(" (at ")
        if not (number := re.match(r"line (\d+)", place)) or int(number[1]) > len(lines):
            raise InputError(f"{name} is not valid TOML: {error}") from error
        line = lines[int(number[1]) - 1].strip()
        raise InputError(
            f"line {number[1]} of {name} is not valid TOML: {line[:80]!r}; {_remedy(line, reason)}"
        ) from error


def _plain(token: re.Match[str]) -> str:
    """Plain spaces, dashes and quotes for typographic ones. Strings and comments keep theirs."""
    double, single, character = token.groups()
    if character:
        return " " if character.isspace() else _PLAIN.get(character, character)
    if double is not None:
        return f'"{double}"'
    return token[0] if single is None else f"'{single}'"


def _remedy(line: str, reason: str) -> str:
    if re.search("overwrite|twice", reason):
        return "the file states this twice, so keep one"
    code = line.partition("#")[0]
    remedies = (remedy for pattern, remedy in _REMEDIES if re.search(pattern, code))
    return next(remedies, reason[:1].lower() + reason[1:])
