"""What a run holds, so that a later command need only name what it adds.

The record names no code, so opening a folder never imports any. A user's method or metric takes
part only in the commands that name it.
"""

import dataclasses
import os
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from qiscfa.atoms.loading import AtomLike
from qiscfa.files.storage import read_bytes
from qiscfa.metrics.table import DEFAULT_METRICS, METRICS, check_metrics
from qiscfa.options.camera import SweepOptions
from qiscfa.options.commands import EvaluateOptions
from qiscfa.options.methods import MethodOptions

_METHOD_OPTIONS = tuple(f.name for f in dataclasses.fields(MethodOptions) if f.name != "demosaic")
_SWEEPS = ("sweep_gain", "sweep_crosstalk", "sweep_lux")
# The keys of the results' settings that may change as a run grows.
GROWING_SETTINGS = (
    *("cameras", "metrics", "higher_is_better", "sweep_lux", "misalignment"),
    *_METHOD_OPTIONS,
)
_FIRST_FORMAT_LABEL = re.compile(r"(.+?), ([\w-]+)(?:, (gain|crosstalk|lux) (\S+))?")


class RunStep(NamedTuple):
    """The part of a command that may differ from one step of a run to the next."""

    cfas: dict[str, AtomLike]
    options: EvaluateOptions
    methods: MethodOptions
    sweeps: SweepOptions


@dataclass(frozen=True)
class RunContents:
    """By label, how to make each CFA, method and metric again, or None if the record cannot say.

    `flags` are single values, of which the latest counts.
    """

    cfas: dict[str, Any] = field(default_factory=dict)
    methods: dict[str, str | None] = field(default_factory=dict)
    metrics: dict[str, str | None] = field(default_factory=dict)
    sweeps: dict[str, list[float]] = field(default_factory=dict)
    flags: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, step: RunStep) -> Self:
        cfas, options, methods, sweeps = step
        metrics = check_metrics(options.metric or ())
        flags = {"baseline": options.baseline, "misalignment": options.misalignment}
        flags |= {"quality": sweeps.quality, **methods.to_json()}
        return cls(
            {label: _cfa_to_json(cfa) for label, cfa in cfas.items()},
            {label: m if isinstance(m, str) else None for label, m in methods.by_label.items()},
            {str(name): name if name in METRICS else None for name in metrics},
            {name: list(values) for name in _SWEEPS if (values := getattr(sweeps, name))},
            {key: value for key, value in flags.items() if isinstance(value, str | int | float)},
        )

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        sweeps = {name: list(map(float, stored["sweeps"].get(name, ()))) for name in _SWEEPS}
        return cls(
            {label: cfa and dict(cfa) for label, cfa in stored["cfas"].items()},
            dict(stored["methods"]),
            dict(stored["metrics"]),
            {name: values for name, values in sweeps.items() if values},
            dict(stored["flags"]),
        )

    @classmethod
    def from_first_format(cls, settings: Mapping[str, Any]) -> Self:
        """It lists cameras as "bayer, wiener" or "bayer, wiener, gain 0.5"."""
        kept = (*_METHOD_OPTIONS, "misalignment")
        contents = cls(
            metrics={name: name for name in settings["metrics"] if name not in DEFAULT_METRICS},
            flags={key: settings[key] for key in kept if key in settings},
        )
        for match in filter(None, map(_FIRST_FORMAT_LABEL.fullmatch, settings["cameras"])):
            cfa, method, parameter, value = match.groups()
            contents.cfas[cfa] = {"file": cfa} if Path(cfa).suffix else {"name": cfa}
            contents.methods[method] = method
            if parameter:
                name = f"sweep_{parameter}"
                contents.sweeps[name] = sorted({*contents.sweeps.get(name, ()), float(value)})
        return contents

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def grown_by(self, new: "RunContents") -> "RunContents":
        return RunContents(
            _merged(self.cfas, new.cfas),
            _merged(self.methods, new.methods),
            _merged(self.metrics, new.metrics),
            {name: self._levels(name, new.sweeps.get(name)) for name in self.sweeps | new.sweeps},
            self.flags | new.flags,
        )

    def added_to(self, step: RunStep) -> RunStep:
        """The command, as if it also named all that the run holds and that can be made again."""
        cfas, options, methods, sweeps = step
        held = {label: _cfa_from_json(cfa) for label, cfa in self.cfas.items() if label not in cfas}
        cfas = _merged({label: cfas.get(label, held.get(label)) for label in self.cfas}, cfas)
        cfas = {label: cfa for label, cfa in cfas.items() if cfa is not None}

        metrics = {str(name): name for name in check_metrics(options.metric or ())}
        metrics = _merged(_built_in(self.metrics, metrics), metrics)
        named = methods.by_label if methods.demosaic else {}
        demosaic = _merged(_built_in(self.methods, named), named)
        flags = dict(self.flags)
        if flags.get("baseline") not in cfas:
            flags.pop("baseline", None)
        flags |= {key: Path(flags[key]) for key in ("prior", "weights") if key in flags}
        levels = {name: tuple(self._levels(name, getattr(sweeps, name))) for name in self.sweeps}
        return RunStep(
            cfas,
            _with_defaults(options, flags, metric=list(metrics.values())),
            _with_defaults(methods, flags, demosaic=[demosaic] if demosaic else None),
            _with_defaults(sweeps, flags, **levels),
        )

    def missing_from(self, other: "RunContents") -> list[str]:
        kinds = {
            "CFA": (self.cfas, other.cfas),
            "method": (self.methods, other.methods),
            "metric": (self.metrics, other.metrics),
        }
        return [
            f"the {kind} {label}"
            for kind, (ours, theirs) in kinds.items()
            for label in ours
            if label not in theirs
        ]

    def _levels(self, sweep: str, new: Sequence[float] | None) -> list[float]:
        return list(_merged(dict.fromkeys(self.sweeps.get(sweep, ())), dict.fromkeys(new or ())))


def _merged(old: Mapping[Any, Any], new: Mapping[Any, Any]) -> dict[Any, Any]:
    """The new follows the old, but a command that names everything gives the order."""
    return dict(new) if old.keys() <= new.keys() else {**old, **new}


def _built_in(held: Mapping[str, str | None], named: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are qiscfa's own, or that the command names. No other text is ever resolved."""
    from qiscfa.demosaic.methods import METHODS

    known = (*METHODS, *METRICS)
    return {label: name for label, name in held.items() if name in known or label in named}


def _with_defaults(group: Any, flags: Mapping[str, Any], **changes: Any) -> Any:
    """The group of flags with `changes`, and with the run's value for each that is not given."""
    names = [f.name for f in dataclasses.fields(group) if f.name in flags]
    unset = [
        name for name in names if getattr(group, name) is None or getattr(group, name) is False
    ]
    return dataclasses.replace(group, **{name: flags[name] for name in unset}, **changes)


def _cfa_to_json(cfa: Any) -> dict[str, Any] | None:
    if type(cfa) is Tensor and not vars(cfa):
        return {"atom": cfa.tolist(), "dtype": str(cfa.dtype).removeprefix("torch.")}
    if not isinstance(cfa, str):
        return None
    if os.path.isfile(cfa):  # noqa: PTH113 (letters may be too long for a name)
        return {"file": str(Path(cfa).absolute()), "checksum": zlib.crc32(read_bytes(cfa))}
    return {"name": cfa}


def _cfa_from_json(stored: Mapping[str, Any] | None) -> AtomLike | None:
    """None if its file is gone, or holds another atom by now."""
    match stored:
        case {"name": str(name)}:
            return name
        case {"atom": list(values), "dtype": str(dtype)}:
            return torch.tensor(values, dtype=getattr(torch, dtype))
        case {"file": str(file), **rest} if Path(file).is_file():
            checksum = zlib.crc32(Path(file).read_bytes())
            return file if rest.get("checksum", checksum) == checksum else None
    return None
