"""Named atoms, each with its source."""

import functools
from collections.abc import Mapping
from pathlib import Path

import torch

from qiscfa.atoms.families import condat_atom, sparse_color_atom
from qiscfa.atoms.files import AtomRecord, read_json_atom
from qiscfa.atoms.letters import FILTERS, from_letters
from qiscfa.runtime.devices import on_the_host
from qiscfa.runtime.torch_private import outside_transforms

_BAYER = "Bayer 1976, US patent 3,971,065"
_ANZAGIRA = "Anzagira and Fossum 2015"
_CONDAT = "Condat 2009"
_GREEN_MAGENTA_RED_BLUE = ((1, -2, 1), (1, 0, -1))

# Filters that pass as much light as a primary does. X is a quarter red, half green, quarter blue.
_EQUAL_LIGHT = {
    **FILTERS,
    "C": (0, 0.5, 0.5),
    "M": (0.5, 0, 0.5),
    "Y": (0.5, 0.5, 0),
    "W": (1 / 3, 1 / 3, 1 / 3),
    "X": (0.25, 0.5, 0.25),
}
# The hues between the primaries and the secondaries: orange, lime, teal, azure, violet, pink.
_TERTIARY = {
    "O": (1, 0.5, 0),
    "L": (0.5, 1, 0),
    "T": (0, 1, 0.5),
    "A": (0, 0.5, 1),
    "V": (0.5, 0, 1),
    "P": (1, 0, 0.5),
}


@functools.cache
@on_the_host()
@outside_transforms()
def catalog() -> Mapping[str, AtomRecord]:
    mono = AtomRecord(from_letters("W"), "a sensor without a CFA: every pixel is clear")
    return {**_classic(), **_spectral(), **_families(), **_designed(), "mono": mono}


def _classic() -> dict[str, AtomRecord]:
    layouts = {
        "bayer": ("GR/BG", _BAYER),
        "rggb": ("RG/GB", _BAYER),
        "bggr": ("BG/GR", _BAYER),
        "gbrg": ("GB/RG", _BAYER),
        "grbg": ("GR/BG", _BAYER),
        "bayer-gb": ("BR/GB", f"{_CONDAT}, CFA II: Bayer with green and blue exchanged"),
        "cmy": ("YC/MY", f"{_CONDAT}, CFA III: the reverse of bayer-gb"),
        "quad-bayer": ("GGRR/GGRR/BBGG/BBGG", "Bayer with each filter over 2x2 pixels"),
        "xtrans": ("GBGGRG/RGRBGB/GBGGRG/GRGGBG/BGBRGR/GRGGBG", "Fujifilm X-Trans"),
        "lukac": ("GR/GB/RG/BG", "Lukac and Plataniotis 2005"),
        "yamanaka": ("GRGB/GBGR", "Yamanaka 1977"),
        "kodak-rgbw": ("WBWG/BWGW/WGWR/GWRW", "Kijima, Nakamura, Compton and Hamilton 2007"),
    }
    records = {
        name: AtomRecord(from_letters(letters), source)
        for name, (letters, source) in layouts.items()
    }
    # A green pixel has one diode, so its second reading is dark.
    dark = {**FILTERS, "-": (0, 0, 0)}
    layers = torch.stack([from_letters("GR/RG"), from_letters("-B/B-", dark)])
    return {**records, "2pfc": AtomRecord(layers, "Tamburrino et al. 2010, stacked red and blue")}


def _families() -> dict[str, AtomRecord]:
    bright = condat_atom(gamma_l=2 / 3**0.5, dtype=torch.float64)
    return {
        "condat-2x8": AtomRecord(condat_atom(8, 3, dtype=torch.float64), f"{_CONDAT}, CFA V"),
        "condat-bright": AtomRecord(bright, f"{_CONDAT}, CFA VII"),
        "sparse-color": AtomRecord(
            sparse_color_atom(dtype=torch.float64), "Chakrabarti, Freeman and Zickler 2014"
        ),
    }


def published() -> list[str]:
    """The names of the unstacked CFAs that others designed, with one phase of Bayer."""
    others = {"rggb", "bggr", "gbrg", "grbg", "mono", *_designed()}
    return [
        name for name, entry in catalog().items() if entry.atom.ndim == 3 and name not in others
    ]


@functools.cache
def _designed() -> dict[str, AtomRecord]:
    """qiscfa's own atoms. The source of each is the command that remakes it."""
    files = sorted(Path(__file__).with_name("designed").glob("*.json"))
    return {file.stem: read_json_atom(file) for file in files}


def _spectral() -> dict[str, AtomRecord]:
    """The atoms that Elgendy and Chan compare, in the bases that their Table II uses."""
    return {
        "rgbcy": AtomRecord(
            from_letters("RYGY/YGCG/GCBC/YGCG", _EQUAL_LIGHT),
            _ANZAGIRA,
            ((3, 10, 3), *_GREEN_MAGENTA_RED_BLUE),
        ),
        "rgbcwy": AtomRecord(
            from_letters("RYGY/YWCW/GCBC/YWCW", _EQUAL_LIGHT),
            _ANZAGIRA,
            ((13, 22, 13), *_GREEN_MAGENTA_RED_BLUE),
        ),
        "hao": AtomRecord(
            from_letters("GMCM/MCYC/CYBY/MCYC", _EQUAL_LIGHT),
            "Hao et al. 2011",
            ((2, 3, 3), (0, -1, 1), (-2, 1, 1)),
        ),
        "biay-cheng": AtomRecord(
            from_letters("RYG/YXC/GCB", _EQUAL_LIGHT),
            "Biay-Cheng et al. 2015",
            ((1, 2, 1), *_GREEN_MAGENTA_RED_BLUE),
        ),
        "condat": AtomRecord(from_letters("AO/PT/LV", _TERTIARY), f"{_CONDAT} and 2011, CFA VI"),
        "hirakawa": AtomRecord(from_letters("LV/TP/PT/VL", _TERTIARY), "Hirakawa and Wolfe 2008"),
    }
