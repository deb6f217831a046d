"""What an evaluation shows, in sentences that claim no more than its intervals allow."""

import itertools
from collections.abc import Iterator, Sequence

from qiscfa.evaluation.results import Result
from qiscfa.evaluation.saturation import POOR_DB, SATURATED, against_saturation
from qiscfa.evaluation.standing import (
    TIE_DB,
    Standing,
    advised_over,
    choices_over,
    loses_color,
    survivors_over,
    verdict,
)
from qiscfa.evaluation.summary import LightLevel, LuxSweep, Summary
from qiscfa.metrics.paired import PairedDifference
from qiscfa.report.captions import counted, listed, motion_in_words
from qiscfa.report.warnings import RUINS, describe_highlights, remedy, truer_in_color

_MAX_NAMED = 4
_HEAVY_PERCENT = 10  # From this share of saturated pixels on, the advice itself tells of them.
_LEVELS = {"gain": "at gain {}", "crosstalk": "at {} times the crosstalk"}
_SWEPT = {"gain": "gains", "crosstalk": "amounts of crosstalk"}


def signed(decibels: float) -> str:
    """Two decimals, or as many as it takes to tell a small difference from none."""
    places = next((n for n in range(2, 7) if round(decibels, n)), 0)
    return f"{decibels:+.{places}f}" if places else "0.00"


def interval(lead: PairedDifference) -> str:
    return " to ".join(map(signed, lead.interval or ()))


def _span(values: Sequence[float]) -> str:
    words = [f"{value:g}" for value in values]
    return listed(words) if len(words) <= 2 else f"{words[0]} to {words[-1]}"


def _at(levels: Sequence[LightLevel]) -> str:
    return f"{'at' if len(levels) <= 2 else 'from'} {_span([level.lux for level in levels])} lux"


def _color(result: Result) -> str:
    if result.chroma_kept < 0.005:
        return "none of the color"
    return f"{'only ' if loses_color(result) else ''}{result.chroma_kept:.0%} of the color"


def _saturates(result: Result) -> bool:
    return result.scores.get(SATURATED, 0) >= _HEAVY_PERCENT


def _saturation(results: Sequence[Result], where: str = "") -> str:
    """A clause on the worst of one camera's saturated `results`, with the remedy."""
    worst = max(results, key=lambda result: result.scores[SATURATED])
    share = f"{'up to ' * (len(results) > 1)}{worst.scores[SATURATED]:.0f}%"
    return f"{share} of the pixels saturate{where} ({against_saturation(worst.camera)})"


class Conclusion:
    """The findings of a comparison."""

    def __init__(self, summary: Summary) -> None:
        self.summary, self.results, self.count = summary, summary.results, summary.image_count
        self.cfas = list(dict.fromkeys(result.cfa for result in self.results))
        self.methods = list(dict.fromkeys(result.demosaic for result in self.results))

    def sentences(self) -> list[str]:
        """The first is the advice. A sweep over lux is what its run asks about, so it leads."""
        return [*self.over_light(), *self.on_ranking()]

    def over_light(self) -> list[str]:
        """For a sweep over lux: the advice, and then the best CFA in each range of light."""
        if (sweep := self.summary.lux_sweep) is None:
            return []
        ranges = itertools.groupby(sweep.levels, lambda level: self._in_range(level.ranking))
        by_range = [f"{_at(list(levels)).capitalize()}, {text}." for text, levels in ranges]
        advice = [self._advice(sweep), self._by_highlights(sweep.usable_levels)]
        return list(filter(None, [*advice, *by_range, self._advice_survives(sweep)]))

    def on_ranking(self) -> list[str]:
        """For the run's own light, and its sweeps over anything but lux."""
        standing = self.summary.standing
        sentences = [self._winner(standing)]
        if standing.usable:
            sentences[0] = "; ".join([sentences[0][:-1], *self._doubts(standing.in_color())]) + "."
            sentences += [
                self._by_highlights([standing]),
                self._winner_survives(standing),
                self._against_baseline(standing.in_color()),
                self._by_method(),
                self._by_color(standing.in_color()),
            ]
        if len(self.results) > 1:
            sentences += [self._over_sweep(name) for name in self.summary.sweeps if name != "lux"]
        return list(filter(None, sentences))

    def _doubts(self, standing: Standing) -> Iterator[str]:
        """What a reader of the first sentence alone must know about the winner."""
        best = standing.best
        is_tested = "misalignment" in self.summary.settings and not standing.sturdier_tie()
        if is_tested and not standing.survives(best):
            yield self._overtaken(best, standing.misaligned().best)
        if _saturates(best):
            yield _saturation([best], f" with {best.cfa}")

    def _doubts_over(self, levels: Sequence[LightLevel]) -> Iterator[str]:
        """The same for the CFA that is advised for the usable `levels` of a sweep."""
        advised = advised_over(levels)
        if "misalignment" in self.summary.settings and advised.names not in survivors_over(levels):
            survivor = choices_over([level.misaligned() for level in levels])[0]
            yield self._overtaken(advised.results[0], survivor.results[0])
        pairs = zip(levels, advised.results, strict=True)
        if full := {level: result for level, result in pairs if _saturates(result)}:
            yield _saturation(list(full.values()), f" {_at(list(full))}")
        if dim := [at for at in levels if at.best.cpsnr < POOR_DB and not _saturates(at.best)]:
            yield f"{_at(dim)}, expect mostly noise, as no CFA reaches {POOR_DB:g} dB"

    def _overtaken(self, winner: Result, survivor: Result) -> str:
        return (
            f"but {self._name(winner)} does not survive the misalignment, so choose "
            f"{self._name(survivor)} if you expect that much"
        )

    def _advice(self, sweep: LuxSweep) -> str:
        """One CFA for all usable levels, and what to do about the others."""
        usable = sweep.usable_levels
        clauses = [self._choice(usable), *self._doubts_over(usable)] if usable else []
        for ruin, group in itertools.groupby(sweep.levels, lambda level: level.ruin):
            if ruin and (levels := list(group)):
                clauses.append(f"no picture is usable {_at(levels)} ({remedy(levels[0])})")
        return f"On {self._images()}, {'; '.join(clauses)}."

    def _choice(self, levels: Sequence[LightLevel]) -> str:
        choices, advised = choices_over(levels), advised_over(levels)
        first, (results, behind) = choices[0], advised
        name = self._name(results[0])
        text = f"{name} gives usable pictures {_at(levels)}"
        if len(self.results) > 1:
            alike = [c.results[0] for c in choices if c.ties_with(first) and c != advised]
            tie = f" (or {self._few(alike)}, in a tie)" if alike else ""
            if advised != first:
                fragile = self._name(first.results[0])
                tie = f" (it ties with {fragile}, which does not survive the misalignment)"
            rival = "CFA" if len(self.cfas) > 1 else "method"
            if any(level.in_color().best is not level.best for level in levels):
                rival += " that keeps color"
            rank = f"never more than {behind:.2f} dB behind the best {rival}"
            rank = rank if behind >= TIE_DB else f"tied with or ahead of every other {rival}"
            text = f"choose {name}{tie} for use {_at(levels)}: it is {rank}"
        pairs = zip(levels, results, strict=True)
        if gray := [f"{level.lux:g}" for level, result in pairs if loses_color(result)]:
            text += f", but it loses most of the color at {listed(gray)} lux"
        return text

    def _in_range(self, results: Sequence[Result]) -> str:
        standing = Standing(results)
        cure = f", because {RUINS[standing.ruin]}; {remedy(standing)}" if standing.ruin else ""
        if not cure and loses_color(best := standing.in_color().best) and _saturates(best):
            cure = f"; the sensor saturates there, so {against_saturation(best.camera)}"
        return self._outcome(results) + cure

    def _misalignment(self) -> str:
        share = self.summary.settings["misalignment"]
        return f"With {100 * share:.3g}% of the light moved to a neighbor"

    def _advice_survives(self, sweep: LuxSweep) -> str:
        if "misalignment" not in self.summary.settings or not sweep.usable_levels:
            return ""
        advised, survivors = advised_over(sweep.usable_levels), survivors_over(sweep.usable_levels)
        name = self._name(advised.results[0])
        loss = max(result.cpsnr - result.misaligned().cpsnr for result in advised.results)
        change = f"{name} loses up to {max(0, loss):.2f} dB"
        if advised.names in survivors:
            return f"{self._misalignment()}, the winner survives: {change}, and stays the choice."
        first = next(r for r in self.results if (r.cfa, r.demosaic) == survivors[0])
        return (
            f"{self._misalignment()}, the winner does not survive: {change}, and "
            f"{self._name(first)} becomes the choice."
        )

    def _winner_survives(self, standing: Standing) -> str:
        if "misalignment" not in self.summary.settings:
            return ""
        winner, after = standing.in_color().best, standing.in_color().misaligned()
        moved = winner.misaligned()
        change = f"{self._name(winner)} goes from {winner.cpsnr:.2f} to {moved.cpsnr:.2f} dB"
        if not after.rivals:
            return f"{self._misalignment()}, {change}."
        lead, first = after.best.lead_over(moved), self._name(after.best)
        if survivor := standing.in_color().sturdier_tie():
            return (
                f"{self._misalignment()}, {change}, and {self._name(survivor)} from "
                f"{survivor.cpsnr:.2f} to {survivor.misaligned().cpsnr:.2f} dB."
            )
        if after.best.label == winner.label:
            outcome = f"survives: {change}, and still scores highest"
        elif verdict(lead) == "tie":
            outcome = f"survives only in a tie: {change}, and {first} is {lead.mean:.2f} dB ahead"
        else:
            outcome = f"does not survive: {change}, and {first} is {lead.mean:.2f} dB ahead"
        among = " of those that keep color" if len(after.ranking) < len(standing.ranking) else ""
        return f"{self._misalignment()}, the winner{among} {outcome}."

    def _name(self, result: Result) -> str:
        return f"{result.cfa} with {result.demosaic}" if len(self.methods) > 1 else result.cfa

    def _few(self, results: Sequence[Result]) -> str:
        names = [self._name(result) for result in results]
        return listed(names if len(names) <= 3 else [*names[:2], f"{len(names) - 2} others"])

    def _images(self) -> str:
        images = "this one image" if self.count == 1 else f"these {self.count:,} images"
        motion = self.summary.settings.get("motion")
        return f"{images} under {motion_in_words(motion)}" if motion else images

    def _light(self) -> str:
        """The light of the ranking, where a datasheet or a sweep makes it one of many."""
        if self.summary.lux is not None:
            return f" at {self.summary.lux:g} lux"
        if "gain" in self.summary.sweeps and self.summary.gain not in (None, "auto"):
            return f" at gain {self.summary.gain:g}"
        return ""

    def _winner(self, standing: Standing) -> str:
        scope, in_color = f"On {self._images()}{self._light()}", standing.in_color()
        if standing.ruin:
            return f"{scope}, {self._in_range(standing.ranking)}."
        best, choice = standing.best, in_color.best
        if survivor := in_color.sturdier_tie():
            color = f", but it keeps {_color(survivor)}" if loses_color(survivor) else ""
            chance = ", a lead that may be chance" * (choice.cpsnr >= survivor.cpsnr + TIE_DB)
            return (
                f"{scope}, choose {self._name(survivor)} ({survivor.cpsnr:.2f} dB CPSNR): it ties "
                f"with {self._name(choice)} ({choice.cpsnr:.2f} dB{chance}) and survives the "
                f"misalignment, which {self._name(choice)} does not{color}."
            )
        if best is not choice:
            tie = f", in a tie with {self._few(in_color.ties)}" if in_color.ties else ""
            return (
                f"{scope}, choose {self._name(choice)} for color ({choice.cpsnr:.2f} dB CPSNR"
                f"{tie}), which keeps {_color(choice)}; {self._name(best)} scores "
                f"{best.cpsnr:.2f} dB, but keeps {_color(best)}."
            )
        if loses_color(best):
            return f"{scope}, {self._lead(standing)}, but {self._name(best)} keeps {_color(best)}."
        if any(map(loses_color, standing.ties)):
            return f"{scope} and among the CFAs that keep color, {self._lead(in_color)}."
        return f"{scope}, {self._lead(standing)}."

    def _lead(self, standing: Standing) -> str:
        name, score = self._name(standing.best), f"{standing.best.cpsnr:.2f} dB CPSNR"
        if not standing.rivals:
            return f"{name} scores {score}{' (nothing else was scored)' * (len(self.results) == 1)}"
        rival, lead = self._name(standing.closest), standing.best.lead_over(standing.closest)
        ahead = f"{signed(lead.mean).lstrip('+')} dB ahead of {rival}"
        if standing.ties:
            tie = f"{self._tied(standing)} tie for first"
            if lead.mean == 0:
                return f"{tie}: {name} and {rival} score the same, {score}"
            if lead.mean < TIE_DB:
                return f"{tie}: {name} scores {score}, less than {TIE_DB} dB ahead of {rival}"
            return (
                f"{tie}: {name} scores {score}, {ahead}, but that may be chance "
                f"(95% interval {interval(lead)} dB)"
            )
        if lead.interval is None:
            return (
                f"{name} scores highest, {score} and {ahead}, though one image cannot show that "
                "this holds for others"
            )
        field = counted(len(standing.rivals) + 1, "CFA" if standing.by_cfa else "method")
        return f"{name} is the best of {field}: {score}, {ahead} (95% interval {interval(lead)} dB)"

    def _tied(self, standing: Standing, *, with_method: bool = True) -> str:
        """The best result and those that it does not clearly beat, in the order of the run."""
        tied, rest = [standing.best, *standing.ties], []
        share_a_method = len(tied) > 1 and len({result.demosaic for result in tied}) == 1
        if len(tied) > _MAX_NAMED:
            tied, rest = tied[: _MAX_NAMED - 1], [f"{len(tied) - _MAX_NAMED + 1} others"]
        tied.sort(key=lambda result: (self.cfas.index(result.cfa), result.demosaic))
        cfas = listed([*(result.cfa for result in tied), *rest])
        if len(self.methods) == 1 or not with_method:
            return cfas
        if share_a_method:
            return f"{cfas} (each with {standing.best.demosaic})"
        return listed([*map(self._name, tied), *rest])

    def _against_baseline(self, standing: Standing) -> str:
        verdicts = {verdict(lead) for result in self.results if (lead := result.lead)}
        if not verdicts or self.count == 1:
            return ""
        baseline, best = self.summary.baseline.cfa, standing.best
        if best.against is None:  # The baseline itself is the best.
            if len(standing.ranking) < len(self.results):
                return f"The baseline is {baseline}."  # A CFA that loses the color may beat it.
            if "better" in verdicts:
                return f"The baseline is {baseline}, and it is beaten under another method."
            # A sweep may show the opposite elsewhere.
            scope = f", in the ranking{self._light()}" if self.summary.sweeps else ""
            if verdicts == {"worse"}:
                return f"Every other CFA loses to the baseline, {baseline}{scope}."
            return f"No CFA is shown to beat the baseline, {baseline}{scope}."
        if standing.rivals and best.against is standing.closest is self.summary.standing.closest:
            return f"The baseline is {baseline}."  # The sentence before gave this difference.
        lead = best.lead_over(best.against)
        outcome = "beats it" if verdict(lead) == "better" else "is not shown to beat it"
        return (
            f"The baseline is {self._name(best.against)}, and {self._name(best)} {outcome}: "
            f"{signed(lead.mean)} dB (95% interval {interval(lead)} dB), "
            f"ahead on {lead.wins:,} of {self.count:,} images."
        )

    def _by_method(self) -> str:
        """Each method's own winner, which a better method for one CFA cannot sway."""
        if len(self.methods) == 1 or len(self.cfas) == 1:
            return ""
        outcomes = []
        for method in self.methods:
            results = [result for result in self.results if result.demosaic == method]
            if len(results) > 1:
                outcomes.append(f"{self._outcome(results, with_method=False)} under {method}")
        return f"Method by method: {'; '.join(outcomes)}." if outcomes else ""

    def _by_highlights(self, standings: Sequence[Standing]) -> str:
        text = describe_highlights(standings)
        return text and f"{text}."

    def _by_color(self, standing: Standing) -> str:
        if (truest := truer_in_color(best := standing.best, standing.ranking)) is None:
            return ""
        return (
            f"CIEDE2000 disagrees with CPSNR{self._light()}: {self._name(truest)} has the least "
            f"color error, {truest.ciede2000:.2f} against {best.ciede2000:.2f} for "
            f"{self._name(best)}."
        )

    def _outcome(self, results: Sequence[Result], *, with_method: bool = True) -> str:
        """It holds no figure, so that neighboring levels with one outcome can share a sentence."""

        def first(standing: Standing) -> str:
            names = self._tied(standing, with_method=with_method)
            if standing.ties:
                return f"{names} tie"
            return f"{names} {'scores highest' if self.count == 1 else 'is best'}"

        standing = Standing(results)
        if standing.ruin:
            return "no picture is usable"
        in_color = standing.in_color()
        text = first(in_color) if len(results) > 1 else "the pictures are usable"
        is_gray = loses_color(in_color.best)
        if standing.best is in_color.best:
            if not is_gray and any(map(loses_color, standing.ties)):
                return f"among the CFAs that keep color, {text}"
            return f"{text}, but most of the color is lost" if is_gray else text
        highest = f"{self._name(standing.best)} scores highest"
        if is_gray:
            return (
                f"every CFA loses most of the color: {highest}, and of those that keep the most, "
                f"{text}"
            )
        return f"{highest} but loses most of the color, and of the CFAs that keep it, {text}"

    def _over_sweep(self, parameter: str) -> str:
        sweep = self.summary.sweeps[parameter]
        clauses = [
            f"{outcome} {_LEVELS[parameter].format(_span(list(values)))}"
            for outcome, values in itertools.groupby(sweep, lambda at: self._outcome(sweep[at]))
        ]
        basis = "one image gives no interval" if self.count == 1 else "by CPSNR, with 95% intervals"
        return f"Over the swept {_SWEPT[parameter]}, {'; '.join(clauses)} ({basis})."
