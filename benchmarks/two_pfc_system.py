"""The 2PFC paper's section V, resolution and noise: python benchmarks/two_pfc_system.py

The paper names neither its lens nor its chart's height in pixels, and only draws its filters, so
its order is what can be compared. It has no anti-aliasing filter, and none is simulated.
"""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import torch
from common import print_markdown
from torch import Tensor
from torch.nn import functional

import qiscfa
from qiscfa import Camera, targets
from qiscfa.color.bands import PRIMARY_BANDS
from qiscfa.colorspace import RGB_TO_XYZ
from qiscfa.evaluation.color_chart.scene import covariance, mean_color
from qiscfa.metrics.noise import signal_to_noise

METHODS = {
    "Bayer bilinear": ("bayer", "bilinear"),
    "Bayer Menon": ("bayer", "menon"),
    "2PFC bilinear": ("2pfc", "bilinear"),
    "2PFC spatial": ("2pfc", "2pfc-spatial"),
    "2PFC frequency": ("2pfc", "2pfc-frequency"),
}
# The paper's Fig. 10, in cycles a millimeter, and Fig. 11, in lines a picture height.
PAPER_MTF50 = {
    "Bayer bilinear": 152,
    "2PFC bilinear": 167,
    "Bayer Menon": 258,
    "2PFC frequency": 254,
}
PAPER_LIMITS = dict(zip(METHODS, (135, 176, 174, 177, 177), strict=True))
EDGE_PITCH_UM, WEDGE_PITCH_UM = 1.40, 1.55
# The paper's Table III: each filter set's CFA, its condition number, and its matrix to XYZ.
FILTERS = {
    "ISET RGB": ("bayer", 1.65, ".602 .250 .148 .284 .649 .067 .067 -.018 .952"),
    "C-RGB": ("bayer", 1.89, ".632 .186 .182 .311 .723 -.034 .062 -.123 1.061"),
    "2PFC-A": ("2pfc", 2.07, ".665 .241 .094 .376 .625 -.001 -.260 .018 1.242"),
    "2PFC-B": ("2pfc", 1.90, ".629 .211 .160 .258 .734 .008 -.089 .054 1.035"),
}
NOISE_METHODS = {
    "bilinear": {"bayer": "bilinear", "2pfc": "bilinear"},
    "Menon and frequency": {"bayer": "menon", "2pfc": "2pfc-frequency"},
}

# Everything below is assumed.
F_NUMBERS = (2.0, 2.8, 4.0)
ELECTRONS = (10, 30, 100, 300, 1000, 3000)  # That each diode collects from the gray patch.
GRAY, READ_NOISE = 0.18, 5.0
FINE = 4  # Samples of the scene across one pixel.
WEDGE_SHAPE, WEDGE_RANGE = (200, 48), (0.4, 1.4)  # In pixels, and lines a pixel from top to bottom.
FAINTEST_LINE = 0.02  # Of the step from black to white.
LEVEL = 0.03  # Figures within this share of each other count as level.
LEVEL_DB = 0.1


def onto_pixels(scene: Tensor, f_number: float, pitch_um: float) -> Tensor:
    """A finely sampled scene behind a perfect lens, averaged over each square pixel."""
    lens = qiscfa.Optics(psf=qiscfa.airy_psf(f_number, pitch_um / FINE, PRIMARY_BANDS))
    return functional.avg_pool2d(lens(scene), FINE)


def develop(name: str, light: Tensor) -> Tensor:
    cfa, method = METHODS[name]
    return Camera(cfa, demosaic=method)(light)


def mtf50s(f_number: float) -> dict[str, float]:
    """Cycles a millimeter."""
    light = onto_pixels(targets.slanted_edge(128 * FINE), f_number, EDGE_PITCH_UM)
    pictures = {name: develop(name, light) for name in PAPER_MTF50} | {"no mosaic": light}
    return {k: targets.mtf50(luma(v)).item() * 1000 / EDGE_PITCH_UM for k, v in pictures.items()}


def channel_mtf50s(f_number: float, *, achromatic: bool) -> dict[str, list[float]]:
    """Of red, green and blue. An `achromatic` lens blurs all three as it blurs green."""
    light = onto_pixels(targets.slanted_edge(128 * FINE), f_number, EDGE_PITCH_UM)
    if achromatic:
        light = light[:, 1:2].expand_as(light)
    pictures = {name: develop(name, light) for name in PAPER_MTF50} | {"no mosaic": light}
    channels = {name: v.transpose(0, 1).expand(-1, 3, -1, -1) for name, v in pictures.items()}
    return {k: (targets.mtf50(v) * 1000 / EDGE_PITCH_UM).tolist() for k, v in channels.items()}


def luma(image: Tensor) -> Tensor:
    """In all three channels, for readers that would otherwise weigh them equally."""
    weights = image.new_tensor(RGB_TO_XYZ[1])[:, None, None]
    return (image * weights).sum(1, keepdim=True).expand_as(image)


def wedge(shift: float = 0.0) -> Tensor:
    """Five black lines on white that converge downward, `shift` pixels off center. Fine samples."""
    rows, columns = (FINE * length for length in WEDGE_SHAPE)
    density = torch.linspace(*WEDGE_RANGE, rows)[:, None]
    borders = (torch.arange(columns + 1) - columns / 2) / FINE - shift
    # In line widths from the wedge's left side. Black lies from 0 to 1, 2 to 3, ... and 8 to 9.
    place = (borders * density + 4.5).clamp(0, 9)
    black_so_far = (place / 2).floor() + (place % 2).clamp_max(1)
    return (1 - black_so_far.diff() * FINE / density).expand(1, 3, -1, -1)


def count_lines(row: np.ndarray) -> int:
    """The dark lines in a row that starts in one. A turn counts once it exceeds the faintest."""
    lines, is_dark, extreme = 1, True, row[0]
    for value in row:
        extreme = min(extreme, value) if is_dark else max(extreme, value)
        if abs(value - extreme) > FAINTEST_LINE:
            is_dark, extreme = not is_dark, value
            lines += is_dark
    return lines


def limiting_resolution(picture: Tensor) -> float:
    """The lines a pixel at the first row of a wedge (H, W) that does not show five dark lines."""
    densities = np.linspace(*WEDGE_RANGE, len(picture))
    first = len(picture) // 25  # Clear of the border.
    for density, row in zip(densities[first:], picture[first:].numpy(), strict=True):
        # Only the wedge's own width is read, since ringing may darken the white outside.
        darker = np.flatnonzero(row < (row.min() + row.max()) / 2)
        within = row[darker[0] : darker[-1] + 1]
        if count_lines(within) != 5:
            return float(density)
    return WEDGE_RANGE[1]


def limits(f_number: float, places: int = 8) -> dict[str, float]:
    """Lines a pixel, averaged over the wedge's places within one period of the mosaic."""
    scenes = torch.cat([wedge(2 * (index + 0.5) / places) for index in range(places)])
    light = onto_pixels(scenes, f_number, WEDGE_PITCH_UM)
    pictures = {name: develop(name, light) for name in METHODS} | {"no mosaic": light}
    return {
        name: float(np.mean([limiting_resolution(each[0]) for each in luma(images)]))
        for name, images in pictures.items()
    }


def to_srgb(filters: str) -> Tensor:
    """From white-balanced readings to linear sRGB, with white taken to D65."""
    to_xyz = torch.tensor([float(value) for value in FILTERS[filters][2].split()]).reshape(3, 3)
    primaries = torch.tensor(RGB_TO_XYZ)
    return primaries.inverse() @ (primaries.sum(1, keepdim=True) * to_xyz)


def snrs(methods: Mapping[str, str], electrons: float, side: int = 512) -> dict[str, dict]:
    """`luma_snr` and `chroma_snr` of the gray patch, for each filter set."""
    ratios: dict[str, dict] = {"luma_snr": {}, "chroma_snr": {}}
    for filters, (cfa, _, _) in FILTERS.items():
        sensor = qiscfa.CmosSensor(electrons / GRAY, frames=1, read_noise=READ_NOISE)
        camera = Camera(
            cfa, sensor=sensor, demosaic=methods[cfa], color_correction=to_srgb(filters)
        )
        picture = camera(torch.full((3, side, side), GRAY), seed=0)[:, 8:-8, 8:-8].double()
        measured = signal_to_noise(mean_color(picture), covariance(picture))
        for key, values in ratios.items():
            values[filters] = measured[key].item()
    return ratios


def disagreements(ours: Mapping[str, float], paper: Mapping[str, float]) -> Iterator[str]:
    """The pairs that are not ahead, level or behind as they are in the paper."""

    def standing(ratio: float) -> int:
        return (ratio > 1 + LEVEL) - (1 / ratio > 1 + LEVEL)

    for one, other in itertools.combinations(paper, 2):
        here, there = ours[one] / ours[other], paper[one] / paper[other]
        if standing(here) != standing(there):
            yield f"{one} against {other}: {here - 1:+.0%} (paper {there - 1:+.0%})"


def print_resolution(title: str, ours: dict[float, dict], paper: Mapping, digits: int) -> None:
    print(f"{title}\n")
    print_markdown(
        ["method", *(f"f/{f_number:g}" for f_number in ours), "paper"],
        (
            [name, *(f"{each[name]:.{digits}f}" for each in ours.values()), paper.get(name, "")]
            for name in next(iter(ours.values()))
        ),
    )
    for f_number, figures in ours.items():
        misses = "; ".join(disagreements(figures, paper))
        print(f"f/{f_number:g}: " + (f"does not reproduce {misses}" if misses else "same order"))
    print()


def print_channels(f_number: float) -> None:
    print(f"MTF50 of red / green / blue in cycles a millimeter, at f/{f_number:g}\n")
    lenses = [channel_mtf50s(f_number, achromatic=achromatic) for achromatic in (True, False)]
    print_markdown(
        ["method", "the same blur in each channel", "diffraction at each wavelength"],
        (
            [name, *(" / ".join(f"{value:.0f}" for value in lens[name]) for lens in lenses)]
            for name in lenses[0]
        ),
    )


def print_noise(title: str, methods: Mapping[str, str]) -> None:
    curves = {electrons: snrs(methods, electrons) for electrons in ELECTRONS}
    print(f"Luma / chroma SNR in dB, by {title}\n")
    print_markdown(
        ["electrons", *FILTERS],
        (
            [count, *(f"{at['luma_snr'][k]:.1f} / {at['chroma_snr'][k]:.1f}" for k in FILTERS)]
            for count, at in curves.items()
        ),
    )
    bayers, stacks = ([k for k in FILTERS if FILTERS[k][0] == cfa] for cfa in ("bayer", "2pfc"))
    # The paper: at low exposures 2PFC has less luma noise, and it has more chroma noise.
    for key, sign in (("luma_snr", 1), ("chroma_snr", -1)):
        dimmest = curves[ELECTRONS[0]][key]
        for stack, bayer in itertools.product(stacks, bayers):
            lead = dimmest[stack] - dimmest[bayer]
            verdict = "as in the paper" if sign * lead > LEVEL_DB else "does not reproduce"
            print(f"{key} of {stack} against {bayer}: {lead:+.2f} dB, {verdict}")
    print()


def print_conditions() -> None:
    print("The condition number of each printed matrix, after the one from XYZ to sRGB\n")
    primaries = np.array(RGB_TO_XYZ)
    rows = []
    for name, (_, paper, matrix) in FILTERS.items():
        to_xyz = np.array(matrix.split(), float).reshape(3, 3)
        rows.append([name, np.linalg.cond(np.linalg.solve(primaries, to_xyz)), paper])
    print_markdown(["filters", "ours", "paper"], rows)


if __name__ == "__main__":
    edges, wedges = ({f: measure(f) for f in F_NUMBERS} for measure in (mtf50s, limits))
    print_resolution("MTF50 in cycles a millimeter", edges, PAPER_MTF50, 0)
    print_channels(F_NUMBERS[0])
    title = "Limiting resolution in lines a pixel (the paper's: lines a picture height)"
    print_resolution(title, wedges, PAPER_LIMITS, 2)
    print_conditions()
    for title, methods in NOISE_METHODS.items():
        print_noise(title, methods)
