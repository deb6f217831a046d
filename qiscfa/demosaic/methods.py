"""The table from name to demosaicking method."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from qiscfa.demosaic.base import Demosaicker
from qiscfa.demosaic.frequency import FrequencyDemosaicker
from qiscfa.demosaic.wiener import WienerDemosaicker
from qiscfa.errors import check_name

METHODS: Mapping[str, tuple[Callable[..., Demosaicker], str]] = {
    "wiener": (WienerDemosaicker, "any atom; the linear filter of least expected error"),
    "frequency": (FrequencyDemosaicker, "any atom; Elgendy and Chan's frequency selection"),
}


def list_demosaickers() -> dict[str, str]:
    """The names of the methods, each with the atoms it serves and what it is."""
    return {name: summary for name, (_, summary) in METHODS.items()}


def method_options(name: str) -> set[str]:
    return set(inspect.signature(METHODS[check_name("demosaicker", name, METHODS)][0]).parameters)


def make_demosaicker(name: str, **options: Any) -> Demosaicker:
    """Build a method by name, with the arguments of its class, such as `window`."""
    return METHODS[check_name("demosaicker", name, METHODS)][0](**options)
