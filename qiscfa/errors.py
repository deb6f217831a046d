"""The exception that qiscfa raises for bad input, its wording, and checks on plain values.

A message is written with the command's flags, such as "give --axes thw". A Python caller reads the
keywords of the same names in their place: "give `axes="thw"`".
"""

import contextlib
import difflib
import math
import numbers
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence

# A word after a flag is its value if it has a digit or a capital, or is one of these choices.
_CHOICES = "auto|big|little|chart|mono|quanta|linear|srgb|scene|optics"
_VALUE = rf"(?:[\w.,:+-]*[0-9A-Z]\w*|{_CHOICES}|[thwc]{{1,4}})(?![\w'-])"
_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*"|`[^`]*`)(?!\w)"""
_FLAG = r"(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?![\w-])"
_QUOTED_OR_FLAG = re.compile(rf"{_QUOTED}|{_FLAG}(?: (?P<values>{_VALUE}(?: or {_VALUE})*))?")
_SIGN_OF_A_PATH = re.compile(r"[/\\]|\.[A-Za-z]")
_SWITCHES = {"packed": "`packed=True`", "unpacked": "`packed=False`"}
_in_command = False  # One value for the process, since worker threads raise errors too.
_typed_flags: set[str] = set()
_note_records: dict[object, list[str]] = {}


class InputError(ValueError):
    """A value or file that cannot be used. The message names it and the cause.

    It is a `ValueError`. Commands print it as one line, and exit with 2.

    Args:
        message: What is wrong, and what to do about it.
        *details: Further values, which are kept in `args`.

    >>> try:
    ...     load_atom("bayr")
    ... except InputError as error:
    ...     print(error)
    unknown CFA 'bayr'; did you mean 'bayer'?
    """

    def __init__(self, message: object = "", *details: object) -> None:
        super().__init__(_for_caller(str(message)), *details)
        self._as_written = str(message)


class UnsupportedAtom(InputError):
    """A demosaicker was given an atom that it cannot reconstruct."""


class InputWarning(UserWarning):
    """Something about a value or file that the user should know. Commands print it as a note.

    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always", category=InputWarning) as notes:
    ...     stripe = load_atom("RYYB")
    >>> str(notes[0].message).partition(";")[0]
    'RYYB is read as a 1x4 stripe'
    """


def warn_input(message: str) -> None:
    for notes in list(_note_records.values()):
        if message not in notes:
            notes.append(message)
    warnings.warn(_for_caller(message), InputWarning, stacklevel=3)


@contextlib.contextmanager
def recording_notes() -> Iterator[list[str]]:
    """A list that gains each distinct note, with its flags, while the notes are given as usual."""
    key = object()
    try:
        yield _note_records.setdefault(key, [])
    finally:
        del _note_records[key]


@contextlib.contextmanager
def naming_flags(arguments: Iterable[str] = ()) -> Iterator[None]:
    """While a command runs with these `arguments`, messages keep their flags."""
    global _in_command, _typed_flags
    before, _in_command = _in_command, True
    _typed_flags = {argument.partition("=")[0] for argument in arguments}
    try:
        yield
    finally:
        _in_command = before


def by_caller(*, command: str, python: str) -> str:
    """Advice for the cases in which a Python caller has no keyword of the flag's name."""
    return command if _in_command else python


def message_to_store(error: InputError) -> str:
    """The message with its flags, so that results and reports are the same for every caller."""
    return error._as_written


def _for_caller(message: str) -> str:
    if not _in_command:
        return _QUOTED_OR_FLAG.sub(_as_keyword, message)
    # A stage checks a value under its keyword, as in "read_noise must be ...".
    keyword, verb, rest = message.partition(" must be ")
    flag = "--" + keyword.replace("_", "-")
    return flag + verb + rest if verb and flag in _typed_flags else message


def _as_keyword(match: re.Match[str]) -> str:
    if match["flag"] is None or _is_in_a_path(match):
        return match[0]
    keyword = match["flag"].replace("-", "_")
    if match["values"] is None:
        return _SWITCHES.get(keyword, f"`{keyword}`")
    return " or ".join(f"`{keyword}={_as_literal(each)}`" for each in match["values"].split(" or "))


def _is_in_a_path(match: re.Match[str]) -> bool:
    """A file's name may hold a flag, as in "run --gain 2.png". The words beside it tell."""
    before = match.string[: match.start()].removesuffix(" ").rpartition(" ")[2]
    after = match.string[match.end("flag") :].removeprefix(" ").partition(" ")[0]
    beside = after if before.endswith((";", ",", ":")) else f"{before} {after}"
    return _SIGN_OF_A_PATH.search(beside) is not None


def _as_literal(value: str) -> str:
    if "," in value and ":" not in value:
        return f"({value.replace(',', ', ')})"
    is_number = re.fullmatch(r"-?[\d.]+(e[+-]\d+)?", value)
    return value if is_number else f'"{value}"'


def check_integer(name: str, value: object, low: int, high: int | None = None) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        whole = int(value)
        if whole >= low and (high is None or whole <= high):
            return whole
    allowed = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise InputError(f"{name} must be a whole number {allowed}, got {value!r}")


def check_odd(name: str, value: object, low: int, high: int) -> int:
    size = check_integer(name, value, low, high)
    if size % 2 == 0:
        raise InputError(f"{name} must be odd so that it has a center, got {size}")
    return size


def check_number(name: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a finite float that is at least 0, or above 0 if `positive`."""
    if isinstance(value, numbers.Real):
        number = float(value)
        if math.isfinite(number) and (number > 0 if positive else number >= 0):
            return number
    allowed = "above 0" if positive else "of at least 0"
    raise InputError(f"{name} must be a finite number {allowed}, got {value!r}")


def check_name(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the known name that `name` spells in any letter case, or suggest a near one."""
    choices = list(known)
    key = str(name).strip().lower().replace("_", "-")
    if key in choices:
        return key
    raise InputError(f"unknown {kind} {name!r}; {suggest(key, choices)}")


def first_few(names: Sequence[str], most: int) -> str:
    """A list for a message of one line, such as "a, b and 12 more"."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def nearest_name(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    """The known name of which `name` is likely a misspelling."""
    return next(iter(difflib.get_close_matches(name.lower(), list(known), 1, likeness)), None)


def suggest(name: str, known: Collection[str]) -> str:
    """What to say after an unknown name: the nearest known one, or else all of them."""
    near = None if name.lower() == "none" else nearest_name(name, known)  # It is no misspelling.
    return f"did you mean {near!r}?" if near else f"choose from {', '.join(known)}"
