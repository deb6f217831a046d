"""The quantum efficiency behind each dye: from a datasheet's files, or built in."""

import dataclasses
import json
import re
import string
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from qiscfa.atoms.letters import FILTERS
from qiscfa.color.bands import VISIBLE
from qiscfa.datasheets.schema import Datasheet, factors
from qiscfa.errors import InputError, warn_input
from qiscfa.files.spectral.curve_formats import read_curves, split_choice
from qiscfa.files.spectral.curves import Curve, Curves, as_choice, list_names

_LETTERS = "".join(dict.fromkeys([*FILTERS, *string.ascii_uppercase]))
_BAND = (VISIBLE[0], VISIBLE[-1])
_INFRARED = np.arange(720.0, 1001.0, 10)
_NOTABLE_INFRARED, _DARK = 0.1, 0.01  # Of the visible peak.
_ABOVE_CLEAR = 1.15  # Measured dyes may pass a little more than the clear pixel seems to.
_FULL_SCALE = 0.98  # A digitized curve misses its peak of 1 by about this much.
_RELATIVE = re.compile(r"\brel(ative)?\b|normali[sz]ed|\ba\.u\b|arbitrary", re.IGNORECASE)
_EDGES, _EDGE_WIDTH, _STOP, _PASS = (495, 585), 11.0, 0.03, 0.9  # Of the built-in dyes.


@dataclass(frozen=True, eq=False)
class Efficiencies:
    """`curves` (K, 301) over `VISIBLE`, for K `letters`. `source` is for messages."""

    letters: str
    curves: ndarray
    source: str


def read_efficiencies(sheet: Datasheet) -> Efficiencies:
    """The dyes, times the detector and the infrared cut."""
    given = sheet.values.get("filters.curves")
    dyes = {} if given is None else _by_letter(sheet, given)
    others = [
        _only_curve(sheet, key, sheet.values[key])
        for key in ("filters.detector", "filters.ir_cut")
        if key in sheet.values
    ]
    common = np.prod([_sampled(each) for each in others], 0) if others else 1.0
    if not _note_transmittances(sheet, dyes):
        _note_relative(sheet, dyes, others[0] if "filters.detector" in sheet.values else None)
    if given is None:
        return Efficiencies("".join(FILTERS), _built_in() * common, "the built-in dyes")
    curves = np.array([_sampled(each) for each in dyes.values()]) * common
    if "filters.ir_cut" not in sheet.values:
        _note_infrared(sheet, dyes, others, curves.max())
    _note_suspects(sheet, dict(zip(dyes, curves, strict=True)))
    return Efficiencies("".join(dyes), curves, f"the curves of {sheet.name}")


def _built_in() -> ndarray:
    """Smooth steps divide the spectrum in three, and a dye passes one, two or all of the parts."""
    above_blue, above_green = (1 / (1 + np.exp((edge - VISIBLE) / _EDGE_WIDTH)) for edge in _EDGES)
    parts = np.array([above_green, above_blue - above_green, 1 - above_blue])
    dyes = _STOP + (_PASS - _STOP) * np.array(list(FILTERS.values())) @ parts
    dyes[list(FILTERS).index("W")] = 1
    return dyes


def _by_letter(sheet: Datasheet, given: str | dict[str, str | list[str]]) -> dict[str, Curves]:
    """One curve for each letter, with R, G and B first."""
    if isinstance(given, dict):
        named = {k.upper(): _product(sheet, k, factors(files)) for k, files in given.items()}
        return {letter: named[letter] for letter in _LETTERS if letter in named}
    table = read_curves(sheet.file(given)).fractions().with_one_green()
    dyes: dict[str, Curve] = {}
    unclear = []
    for letter in _LETTERS:
        # A heading such as "Red (e/photon)" is spoken for once R has it.
        found = [curve for curve in table.of_letter(letter) if curve not in dyes.values()]
        if len(found) > 1 and letter in FILTERS:
            unclear.append((letter, [curve.name for curve in found]))
        if len(found) == 1 or (found and letter in FILTERS):
            dyes[letter] = found[0]
    if unclear:
        letter, names = unclear[0]
        raise InputError(
            f"{table.source} is ambiguous: {list_names(names)} could each be the curve of "
            f"{letter}; {_how_to_pick(sheet, given, dyes)}"
        )
    unused = [curve.name for curve in table.curves if curve not in dyes.values()]
    if not dyes:
        raise InputError(
            f"{table.source} must head each curve with a letter, and it has {list_names(unused)}; "
            f"{_how_to_pick(sheet, given, {'R': table.curves[0]})}"
        )
    if unused:
        warn_input(f"{table.source}: no letter names {list_names(unused)}, so no layout can use it")
    used = dataclasses.replace(table, curves=tuple(dyes.values())).extended()
    return {
        letter: dataclasses.replace(table, curves=(curve,))
        for letter, curve in zip(dyes, used.curves, strict=True)
    }


def _product(sheet: Datasheet, letter: str, files: list[str]) -> Curves:
    """Such as a dye's transmittance times the clear pixel's quantum efficiency."""
    parts = [_only_curve(sheet, f"the curve {letter}", file) for file in files]
    if len(parts) == 1:
        return parts[0]
    visible = np.prod([_sampled(part) for part in parts], 0)
    infrared = np.prod([_beyond(part) for part in parts], 0)
    curve = Curve(letter, np.r_[VISIBLE, _INFRARED], np.r_[visible, infrared])
    return Curves(" times ".join(part.source for part in parts), (curve,))


def _how_to_pick(sheet: Datasheet, given: str, dyes: dict[str, Curve]) -> str:
    stored = read_curves(sheet.file(given)).names
    entries = ", ".join(
        f'{letter} = "{_without_choice(sheet, given)}:{as_choice([curve.name])}"'
        for letter, curve in dyes.items()
    )
    if any(stored.count(curve.name) != 1 for curve in dyes.values()):
        return "give each curve a heading with a letter of its own"
    return f"name the curve of each letter, as in curves = {{{entries}}}"


def _without_choice(sheet: Datasheet, given: str) -> str:
    choice = split_choice(sheet.file(given))[1]
    return (given if choice is None else given.removesuffix(f":{choice}")).replace("\\", "/")


def _note_transmittances(sheet: Datasheet, dyes: dict[str, Curves]) -> bool:
    """Warn of dyes that outdo the clear pixel, and say whether there are any."""
    peaks = {letter: _sampled(dye).max() for letter, dye in dyes.items()}
    strong = [letter for letter in peaks if peaks[letter] > _ABOVE_CLEAR * peaks.get("W", np.inf)]
    if strong:
        given, letter = sheet.values["filters.curves"], strong[0]
        remedy = "multiply each by W"
        if isinstance(given, dict):
            files = {key.upper(): factors(value) for key, value in given.items()}
            remedy += f", as in {letter} = {json.dumps(files[letter] + files['W'])}"
        warn_input(
            f"in {sheet.name}, {' and '.join(strong)} would detect more light than the clear W, "
            f"which no dye can; if these are transmittances and not quantum efficiencies, {remedy}"
        )
    return bool(strong)


def _note_relative(sheet: Datasheet, dyes: dict[str, Curves], detector: Curves | None) -> None:
    """No silicon detects every photon, so an efficiency that peaks at 1 was scaled to do so."""
    tables = [detector] if detector else list(dyes.values())
    scaled = [table for table in tables if table.curves[0].values.max() >= _FULL_SCALE]
    if len(scaled) == len(tables) > 1:
        warn_input(
            f"each curve of {sheet.name} peaks at 100%, so each looks relative to its own peak; "
            "multiply each by its peak quantum efficiency, or the light and the color will be off"
        )
    elif "pixel.efficiency" not in sheet.values:
        named = [table for table in tables if _RELATIVE.search(table.names[0])]
        if suspects := scaled or named:
            peak = max(table.curves[0].values.max() for table in tables)
            warn_input(
                f"{suspects[0].source} peaks at {peak:.0%} and looks relative, but is read as an "
                f"absolute quantum efficiency; set efficiency in [pixel] of {sheet.name} to the "
                "sensor's peak quantum efficiency" + ("" if scaled else f" divided by {peak:.2f}")
            )


def _note_suspects(sheet: Datasheet, curves: dict[str, ndarray]) -> None:
    strongest = max(curve.max() for curve in curves.values())
    if dark := [letter for letter, curve in curves.items() if curve.max() < _DARK * strongest]:
        warn_input(
            f"in {sheet.name}, {' and '.join(dark)} would see almost nothing from 400 to 700 nm"
        )
    centers = [np.average(VISIBLE, weights=curves[k] + 1e-12) for k in "RGB" if k in curves]
    if centers != sorted(centers, reverse=True):
        warn_input(
            f"in {sheet.name}, the curves R, G and B do not run from red to blue; check headings"
        )


def _only_curve(sheet: Datasheet, role: str, file: str) -> Curves:
    table = read_curves(sheet.file(file)).fractions()
    if len(table.curves) != 1:
        raise InputError(
            f"{role} of {sheet.name} takes one curve, and {table.source} has "
            f"{list_names(table.names)}; pick one, as in "
            f'"{_without_choice(sheet, file)}:{as_choice(table.names[:1])}"'
        )
    return table.extended()


def _sampled(curve: Curves) -> ndarray:
    if "a/w" in curve.names[0].lower():
        raise InputError(
            f"{curve.names[0]!r} in {curve.source} is a responsivity; multiply it by 1240 / nm to "
            "give the quantum efficiency"
        )
    values = curve.sample(VISIBLE, _BAND)[0]
    if values.max() > 1.05:
        raise InputError(
            f"{curve.names[0]!r} in {curve.source} reaches {values.max():.3g}; an efficiency or "
            "a transmittance is at most 1"
        )
    return values.clip(0, 1)


def _beyond(curve: Curves) -> ndarray:
    return curve.sample(_INFRARED, _BAND)[0]


def _note_infrared(
    sheet: Datasheet, dyes: dict[str, Curves], others: list[Curves], peak: float
) -> None:
    responses = np.array([_beyond(dye) for dye in dyes.values()])
    if np.prod([responses.max(0), *map(_beyond, others)], 0).max() > _NOTABLE_INFRARED * peak:
        warn_input(
            f"the curves of {sheet.name} respond beyond 700 nm, where no light is simulated, so "
            "the results assume a perfect infrared cut"
        )
