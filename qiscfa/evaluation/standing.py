"""Which camera wins in one light, and whether that can be trusted."""

import math
import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qiscfa.evaluation.results import MISALIGNED, Result, best_first
from qiscfa.evaluation.saturation import why_ruined
from qiscfa.metrics.paired import PairedDifference

TIE_DB = 0.05
MOST_COLOR = 0.5  # A camera that keeps less of the chroma than this loses most of the color.
_NO_COLOR = 0.1  # If no camera keeps this much, color does not tell them apart.
_VERDICTS = {"wins": "better", "loses": "worse", "undecided": "tie"}


def verdict(lead: PairedDifference) -> str:
    """One of "better", "worse" and "tie"; or nothing, where a single image gives no interval."""
    if abs(lead.mean) < TIE_DB:
        return "tie"
    return _VERDICTS[lead.verdict] if lead.interval else ""


def loses_color(result: Result) -> bool:
    """A result whose chroma was not measured is taken to keep it."""
    return result.chroma_kept < MOST_COLOR


def least_color(kept: Iterable[float]) -> float:
    """The chroma that a camera must keep to be advised, among cameras that keep these shares.

    That is most of the color; or, in light so dim that none keeps it, half as much as any.
    """
    most = max(kept)
    if most < _NO_COLOR:
        return -math.inf
    return MOST_COLOR if most >= MOST_COLOR else most / 2


class Standing:
    """The result with the `best` CPSNR, and its `rivals` from the runner-up down.

    The rivals are the other CFAs, each under its best method; or the other methods, if the
    results have one CFA.
    """

    def __init__(self, results: Sequence[Result], *, by_cfa: bool = False) -> None:
        self.ranking = best_first(results)
        self.by_cfa = by_cfa or len({result.cfa for result in results}) > 1
        ranked: dict[str, Result] = {}
        for result in self.ranking:
            ranked.setdefault(result.cfa if self.by_cfa else result.demosaic, result)
        self.best, *self.rivals = ranked.values()

    @property
    def ties(self) -> list[Result]:
        return [rival for rival in self.rivals if verdict(self.best.lead_over(rival)) == "tie"]

    @property
    def closest(self) -> Result:
        """The best rival that ties, or else the runner-up."""
        return (self.ties or self.rivals)[0]

    @property
    def ruin(self) -> str | None:
        """What ruins even the best pictures: "saturation", "noise" or nothing."""
        return why_ruined(self.best.camera, self.best.scores)

    @property
    def usable(self) -> bool:
        return self.ruin is None

    def in_color(self) -> "Standing":
        """Among the results that keep color. Its best is the one to recommend."""
        least = least_color(result.chroma_kept for result in self.ranking)
        return Standing([r for r in self.ranking if r.chroma_kept >= least], by_cfa=self.by_cfa)

    def misaligned(self) -> "Standing":
        return Standing([result.misaligned() for result in self.ranking], by_cfa=self.by_cfa)

    def survives(self, result: Result) -> bool:
        """Whether one of its results leads, or ties with the leader, under misalignment."""
        lead = self.misaligned().best.lead_over(result.misaligned())
        return verdict(lead) == "tie"

    def sturdier_tie(self) -> Result | None:
        """If the best does not survive misalignment, the one that ties with it and does so best."""
        if MISALIGNED not in self.best.scores or self.survives(self.best):
            return None
        survivors = filter(self.survives, self.ties)
        return max(survivors, key=lambda result: result.scores[MISALIGNED], default=None)

    def better_in_highlights(self) -> Result | None:
        """The winner by PSNR-mu, if that was scored and puts it ahead of the winner by CPSNR."""
        if "psnr-mu" not in self.best.scores:
            return None
        winner = max(self.ranking, key=lambda result: result.scores["psnr-mu"])
        return winner if winner.scores["psnr-mu"] >= self.best.scores["psnr-mu"] + TIE_DB else None


class Choice(NamedTuple):
    """One camera's `results` at several levels, and the most dB that it is `behind` at one."""

    results: list[Result]
    behind: float

    @property
    def names(self) -> tuple[str, str]:
        return self.results[0].cfa, self.results[0].demosaic

    def ties_with(self, first: "Choice") -> bool:
        return self.behind < first.behind + TIE_DB


def choices_over(levels: Sequence[Standing]) -> list[Choice]:
    """A sensor has one CFA for all light. These are the cameras that keep color over the levels,
    from the one that is never far behind a level's best in color.
    """
    curves: dict[tuple[str, str], list[Result]] = {}
    for level in levels:
        for result in level.ranking:
            curves.setdefault((result.cfa, result.demosaic), []).append(result)
    kept = {name: statistics.fmean(r.chroma_kept for r in own) for name, own in curves.items()}
    tops = [level.in_color().best.cpsnr for level in levels]
    choices = [
        Choice(own, max(top - result.cpsnr for top, result in zip(tops, own, strict=True)))
        for name, own in curves.items()
        if kept[name] >= least_color(kept.values())
    ]
    return sorted(choices, key=lambda choice: choice.behind)


def survivors_over(levels: Sequence[Standing]) -> list[tuple[str, str]]:
    """The CFA and method of the first choice under misalignment, and of those that tie with it."""
    choices = choices_over([level.misaligned() for level in levels])
    return [choice.names for choice in choices if choice.ties_with(choices[0])]


def advised_over(levels: Sequence[Standing]) -> Choice:
    """The first choice, unless only another that ties with it survives misalignment."""
    first, *others = choices_over(levels)
    if MISALIGNED not in levels[0].best.scores:
        return first
    survivors = survivors_over(levels)
    tied = [first, *(choice for choice in others if choice.ties_with(first))]
    return next((choice for choice in tied if choice.names in survivors), first)
