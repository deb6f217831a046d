"""Named spectral curves, each measured at its own wavelengths."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from qiscfa.errors import InputError, first_few, warn_input
from qiscfa.files.storage import PathLike

VISIBLE_BAND = (400, 700)
_MAX_EXTENSION = 20.0  # nm at either end of the visible band.
_BAND_TOLERANCE = 2.0  # nm. A point clicked on the edge of a plot lands about this near to it.
_EDGE_WIDTH = 5e-7  # nm, which is under the step that wavelengths are rounded to.
_SCATTER = 0.05  # Of the peak: how far digitized points stray from their curve.
_MAX_FRACTION, _MIN_PERCENT, _MAX_PERCENT = 1.5, 5, 105
_UNLIKE_GREENS = 0.1  # Of the peak.
# One of a Bayer tile's two greens, such as G1, Gr, "Green 2" or "Green (blue row)".
_ONE_GREEN = re.compile(r"(?<![a-z])(?:green|g)[\W_]*([012]|red|blue|r|b)(?![a-z\d])")
_COLORS = {
    "R": "red",
    "G": "green",
    "B": "blue",
    "C": "cyan",
    "M": "magenta",
    "Y": "yellow",
    "W": "white|clear|mono|monochrome|pan|panchromatic",
}


@dataclass(frozen=True, eq=False)
class Curve:
    """`values` (n,) as stored, at `wavelengths` (n,) in nanometers, which strictly ascend."""

    name: str
    wavelengths: ndarray
    values: ndarray


@dataclass(frozen=True, eq=False)
class Curves:
    """The curves of one file, in its order.

    Args:
        source: The file, for messages.
        curves: One or more. A curve that the file does not name is "curve 1", "curve 2" and so on.
        per_watt: The values are relative responses to power, as in the camspec and rawtoaces
            formats. Divided by the wavelength, they are relative quantum efficiencies.
        unit: The unit of the values, if the file states one apart from the curves' names.

    Example:
        >>> red = Curve("Red (%)", np.array([400.0, 700.0]), np.array([0.0, 60.0]))
        >>> Curves("qe.csv", (red,)).fractions().sample([400, 550]).tolist()
        [[0.0, 0.3]]
    """

    source: str
    curves: tuple[Curve, ...]
    per_watt: bool = False
    unit: str = ""

    @property
    def names(self) -> list[str]:
        return [curve.name for curve in self.curves]

    def of_letter(self, letter: str) -> list[Curve]:
        """The curves whose names say `letter`: for R, "r", "QE_R", "Red (%)" or "rAR0132"."""
        words = "|".join(filter(None, [re.escape(letter.lower()), _COLORS.get(letter.upper())]))
        as_word = re.compile(rf"(?<![a-z\xb0])({words})(?![a-z])")
        as_prefix = re.compile(rf"{re.escape(letter.lower())}[A-Z]")  # ISETCam's way.
        return [c for c in self.curves if as_word.search(c.name.lower())] or [
            c for c in self.curves if as_prefix.match(c.name)
        ]

    def with_one_green(self) -> "Curves":
        """With a curve G that is the mean of a Bayer tile's two greens: G1 and G2, or Gr and Gb."""
        marks = {
            c: found[1][0] for c in self.curves if (found := _ONE_GREEN.search(c.name.lower()))
        }
        greens, plain = list(marks), [c for c in self.of_letter("G") if c not in marks]
        if not greens and len(plain) == 2 and plain[0].name == plain[1].name:
            greens = plain
        elif plain or "".join(sorted(marks.values())) not in ("01", "12", "br", "b", "r"):
            return self
        at = np.unique(np.concatenate([curve.wavelengths for curve in greens]))
        each = np.array([np.interp(at, c.wavelengths, c.values, np.nan, np.nan) for c in greens])
        if (np.ptp(each, 0) > _UNLIKE_GREENS * np.nanmax(each)).any():
            warn_input(
                f"{self.source}: G is the mean of {greens[0].name!r} and {greens[1].name!r}, "
                f"although they differ by over {_UNLIKE_GREENS:.0%} of their peak"
            )
        name = greens[0].name  # What it says of the unit, such as "(%)", still holds.
        unit = re.search(r"%|percent|a/w", name, re.IGNORECASE)
        mean = Curve(f"G ({unit[0]})" if unit else "G", at, np.nanmean(each, 0))
        kept = (mean if c is greens[0] else c for c in self.curves if c not in greens[1:])
        return dataclasses.replace(self, curves=tuple(kept))

    def extended(self) -> "Curves":
        """Hold the end values of curves that stop up to 20 nm short of 400 or 700 nm."""
        low, high = VISIBLE_BAND
        curves, gaps, names = [], set(), []
        for curve in self.curves:
            first, last = curve.wavelengths[[0, -1]]
            if max(first - low, high - last) > _MAX_EXTENSION:
                raise InputError(
                    f"{curve.name!r} in {self.source} does not cover the visible range: its "
                    f"wavelengths run from {first:g} to {last:g} nm, and must reach at least from "
                    f"{low + _MAX_EXTENSION:g} to {high - _MAX_EXTENSION:g}"
                )
            if own := {(a, b) for a, b in [(low, first), (last, high)] if b - a > _BAND_TOLERANCE}:
                gaps |= own
                names.append(curve.name)
            at = np.union1d(curve.wavelengths, [min(first, low), max(last, high)])
            curves.append(Curve(curve.name, at, np.interp(at, curve.wavelengths, curve.values)))
        if gaps:
            spans = " and ".join(f"from {a:.0f} to {b:.0f} nm" for a, b in sorted(gaps))
            warn_input(
                f"{self.source} has no values of {list_names(names)} {spans}, so the nearest "
                "measured value is used there"
            )
        return dataclasses.replace(self, curves=tuple(curves))

    def sample(self, wavelengths: ArrayLike, band: tuple[float, float] | None = None) -> ndarray:
        """Interpolate linearly, refusing by name a curve that does not cover the band.

        Args:
            wavelengths: (n,) in nanometers.
            band: What each curve must cover, to within 2 nm; by default, all of `wavelengths`.
                Outside it, a curve is zero where it was not measured.

        Returns:
            (K, n) for K curves.
        """
        at = np.asarray(wavelengths, float)
        low, high = band or (at.min(), at.max())
        samples = []
        for curve in self.curves:
            first, last = curve.wavelengths[[0, -1]]
            if first > low + _BAND_TOLERANCE or last < high - _BAND_TOLERANCE:
                raise InputError(
                    f"{curve.name!r} in {self.source} does not cover the band: its wavelengths run "
                    f"from {first:g} to {last:g} nm, and must reach from {low:g} to {high:g}"
                )
            known = (at >= min(first, low)) & (at <= max(last, high))
            samples.append(np.where(known, np.interp(at, curve.wavelengths, curve.values), 0))
        return np.array(samples)

    def fractions(self) -> "Curves":
        """The curves as absolute fractions: percent divided by 100, and stray negatives at 0.

        A file is in percent if it peaks above 1.5. Refused are relative responses, peaks above 105,
        and, unless the headings say "%", peaks up to 5 and a mix of both scales.
        """
        if self.per_watt:
            raise InputError(
                f"{self.source} holds relative sensitivities, not absolute fractions; only "
                "chart's --sensitivities takes those"
            )
        peaks = np.array([curve.values.max() for curve in self.curves])
        peak, lowest = peaks.max(), min(curve.values.min() for curve in self.curves)
        if lowest < -_SCATTER * peak:
            raise InputError(f"{self.source} holds {lowest:.3g}; a fraction cannot be negative")
        if peak > _MAX_PERCENT:
            raise InputError(
                f"{self.source} peaks at {peak:.4g}, which is neither a fraction nor percent"
            )
        if not all("%" in name or "percent" in name.lower() for name in self.names):
            check_one_scale(self.source, peaks)
            if _MAX_FRACTION < peak <= _MIN_PERCENT:
                raise InputError(
                    f"{self.source} is ambiguous: it peaks at {peak:.3g}; give fractions of 1, or "
                    "put % in the headings"
                )
        whole = 100 if peak > _MAX_FRACTION else 1
        scaled = (Curve(c.name, c.wavelengths, c.values.clip(0) / whole) for c in self.curves)
        return dataclasses.replace(self, curves=tuple(scaled))


def check_one_scale(source: PathLike, peaks: ndarray) -> None:
    """Refuse curves whose `peaks` (K,) suggest that only some of them are in percent."""
    if peaks.max() > _MAX_FRACTION >= peaks.min() and peaks.max() > 20 * peaks.min():
        raise InputError(
            f"{source} is ambiguous: some curves look like percent, and others like fractions"
        )


def as_choice(names: Sequence[str]) -> str:
    """What picks these curves after a file's colon. A choice may leave out punctuation."""
    return ",".join(re.sub(r'[,"\\/]', "", name) for name in names)


def list_names(names: Sequence[str], most: int = 6) -> str:
    return first_few([repr(name) for name in names], most)


def from_points(source: PathLike, name: str, wavelengths: ndarray, values: ndarray) -> Curve:
    """A curve from points in any order, in nanometers, micrometers or meters. NaN is a gap."""
    measured = ~np.isnan(values)
    wavelengths, values = wavelengths[measured], values[measured]
    if not (np.abs([wavelengths, values]) < 1e100).all():
        raise InputError(f"{name!r} in {source} has a point with no finite wavelength or value")
    if len(values):
        wavelengths = nanometers(wavelengths).round(6)
    order = np.lexsort((values, wavelengths))
    wavelengths, values = wavelengths[order], values[order]
    if len(values) < 2 or wavelengths[0] == wavelengths[-1]:
        raise InputError(f"{name!r} in {source} is no curve: it needs two wavelengths or more")
    if wavelengths[0] < 0 or not 200 <= wavelengths[-1] <= 1e6:
        raise InputError(
            f"{name!r} in {source} runs from {wavelengths[0]:g} to {wavelengths[-1]:g} nm, which "
            "are not wavelengths of light; give them in a column, in nanometers or micrometers"
        )
    return Curve(name, *_merge_repeats(f"{name!r} in {source}", wavelengths, values))


def nanometers(wavelengths: ndarray) -> ndarray:
    longest = wavelengths.max()
    return wavelengths * (1e9 if longest < 2e-5 else 1000 if longest < 20 else 1)


def _merge_repeats(what: str, wavelengths: ndarray, values: ndarray) -> tuple[ndarray, ndarray]:
    """Average the sorted points at one wavelength if they agree, and keep a vertical edge."""
    unique, starts, counts = np.unique(wavelengths, return_index=True, return_counts=True)
    merged = np.add.reduceat(values, starts) / counts
    lows, highs = values[starts], values[starts + counts - 1]
    scatter = _SCATTER * np.abs(values).max()
    edges = np.flatnonzero(highs - lows > scatter)
    second_ends = []
    for index in edges.tolist():
        before, after = merged[max(index - 1, 0)], merged[min(index + 1, len(merged) - 1)]
        between = (
            min(before, after) - scatter <= lows[index]
            and highs[index] <= max(before, after) + scatter
        )
        if not between:
            raise InputError(
                f"{what} is ambiguous: it lists the wavelength {unique[index]:g} nm twice, with "
                f"{lows[index]:.4g} and {highs[index]:.4g}"
            )
        ends = (lows[index], highs[index]) if before < after else (highs[index], lows[index])
        merged[index] = ends[0]
        second_ends.append(ends[1])
    return (
        np.insert(unique, edges + 1, unique[edges] + _EDGE_WIDTH),
        np.insert(merged, edges + 1, second_ends),
    )
