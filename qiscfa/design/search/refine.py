"""Find the atom that makes the best pictures in a camera, by its closed form or on images."""

import dataclasses
import math
from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor

from qiscfa.atoms.catalog import catalog, published
from qiscfa.atoms.checks import period, require_color
from qiscfa.atoms.loading import AtomLike
from qiscfa.camera import Camera
from qiscfa.design.crop_sets import split_images
from qiscfa.design.dye_palette import (
    best_as_displayed,
    check_mixable,
    find_dye_palette,
    free_start,
)
from qiscfa.design.measured_objective import MeasuredObjective
from qiscfa.design.objectives import ClosedFormObjective, Objective
from qiscfa.design.programs.constraints import Constraints, check_size
from qiscfa.design.programs.sca import Start, local_optima, varied_starts
from qiscfa.design.programs.solve import MAX_STARTS
from qiscfa.design.result import Design, round_atom
from qiscfa.design.search.evolution import Evolution
from qiscfa.design.search.filter_sets import (
    FilterSet,
    FreeFilters,
    PaletteConstraint,
    check_few_filters,
    palette_filters,
)
from qiscfa.design.search.gradient import GradientSearch
from qiscfa.design.tilings import MAX_FREE_SIDE, Shapes, tiled
from qiscfa.errors import InputError, check_integer, check_number
from qiscfa.files.images import as_paths
from qiscfa.files.storage import PathLike
from qiscfa.presets import TV_LEAKAGE
from qiscfa.runtime.devices import on_the_host
from qiscfa.runtime.progress import Track, untracked

_MAX_DYE_RUNS = 10  # Over a datasheet's dyes, the other starts compete without being refined.
_MAX_EFFORT = 1000


@on_the_host()
def refine_atom(
    start: AtomLike | None = None,
    *,
    size: tuple[int, int] | None = None,
    camera: Camera | str = "qis",
    images: PathLike | Iterable[PathLike] | None = None,
    constrained: bool = False,
    tv_max: float | None = None,
    gamma_l: float | None = None,
    leakage: Sequence[float] = TV_LEAKAGE,
    palette: str | Tensor | None = None,
    filters: int | None = None,
    starts: int = 16,
    steps: int = 150,
    effort: float = 1.0,
    seed: int = 0,
    track: Track = untracked,
    min_chroma: float | None = None,
) -> Design:
    """Search for the atom that gives the highest CPSNR in a camera.

    With `wiener` or `frequency` and no `images`, the search lowers the error that the closed form
    predicts. Otherwise it measures: it evolves layouts, scores them through the camera on crops
    with the same noise, and fine-tunes the best by gradient. By the measure in use, the result is
    never worse than `start`, once that is brought within the limits.

    Args:
        start: An atom to start from alone. Without it, the catalog's and others are the starts.
        size: The tile's rows and columns, up to 12 each; `start` is repeated to it. With neither,
            a measured search takes any tile up to 8x8.
        camera: A preset's name, or a camera whose own atom is set aside. A datasheet's is scored
            as displayed, and its free filters mix the curves R, G and B.
        images: A folder or list of photographs to measure on. For a method with no closed form,
            the default is the samples. A third, and at most 64 images, takes no part.
        constrained: Impose the constraints of `design_atom`.
        tv_max: A bound on the total variation. With free filters, it imposes the constraints.
        gamma_l: The luminance gain. It imposes the constraints.
        leakage: The weights of red, green and blue in the total variation.
        palette: The filters that a site may take: letters such as "RGBW", or a tensor (K, 3).
            Under a datasheet, letters name its dyes, and the result has `letters`.
        filters: The most distinct filters. They are tuned, or chosen from the `palette`.
        starts: The number of starts for the closed form, beside the catalog's.
        steps: The most gradient steps from a start. After evolution, the two best share a third.
        effort: Multiplies the work, up to 1000. At 1, `network` takes some minutes at 4x4.
        seed: Fixes the starts, the crops and the noise.
        track: Shows progress: given (items, their number, a label), it yields the items.
        min_chroma: An atom is penalized if it keeps less than this multiple of the chroma that
            Bayer keeps in the same light. The default is 0.9 under a datasheet, and otherwise 0.

    Returns:
        The `Design`, whose atom has the size that was asked for. Ctrl-C gives the best so far.

    >>> refine_atom("bayer", camera="low-light", steps=2).atom.shape
    torch.Size([3, 2, 2])
    """
    if check_number("--effort", effort, positive=True) > _MAX_EFFORT:
        raise InputError(f"--effort is at most {_MAX_EFFORT}, got {effort:g}")
    steps = math.ceil(check_integer("--steps", steps, 1) * effort)
    starts = check_integer("--starts", starts, 0, MAX_STARTS)
    min_chroma = None if min_chroma is None else check_number("--min-chroma", min_chroma)
    seed = check_integer("--seed", seed, 0)
    camera = Camera.from_preset("bayer", camera) if isinstance(camera, str) else camera
    dye_palette = find_dye_palette(palette, camera)
    mixes = dye_palette is None and check_mixable(camera)
    given = None
    if start is not None:
        searched = free_start(start, camera) if dye_palette is None else dye_palette.nearest(start)
        require_color(searched, "start from a CFA, or give --size alone")
        given = _tiled_start(searched, size)
        size = period(given)
    elif size is not None:
        size = check_size(size)
    elif not is_measured(camera, images):
        raise InputError("a search without --images needs a size or an atom to start from")
    constraints = Constraints(size or (MAX_FREE_SIDE,) * 2, tv_max, gamma_l, leakage)
    fixed_filters = palette_filters(palette, camera)
    few = check_few_filters(palette, filters, constrained or gamma_l is not None)
    constrained = constrained or gamma_l is not None or tv_max is not None
    if given is not None and given.ndim == 4 and (few or constrained):
        raise InputError("a stacked atom can be refined only without constraints or a palette")
    limits: FilterSet = FreeFilters(constraints if constrained else None)
    if few:
        limits = PaletteConstraint(fixed_filters, filters, tv_max, leakage)

    def in_dyes(atoms: list[Tensor]) -> list[Tensor]:
        return atoms if dye_palette is None else [dye_palette.nearest(atom) for atom in atoms]

    if is_measured(camera, images):
        objective = MeasuredObjective(camera, mixes, np.random.default_rng([seed, 3]), min_chroma)
        sources = split_images(None if images is None else as_paths(images)).search
        search = Evolution(objective, limits, Shapes(size), sources, effort, track)
        if given is None:
            known = in_dyes(_catalog_atoms(Shapes(size), "sca-", "refined-"))
            found = search.from_many(known, starts, steps)
        else:
            found = search.from_one(given, steps)
        designs = [dataclasses.replace(found, atom=tiled(found.atom, size or period(found.atom)))]
    else:
        starts = min(math.ceil(starts * effort), MAX_STARTS) if given is None else 0
        atoms = in_dyes(_starting_atoms(constraints, starts, seed)) if given is None else [given]
        gradient = GradientSearch(
            ClosedFormObjective(camera, mixes, min_chroma), limits, constraints.size
        )
        max_runs = None if dye_palette is None else _MAX_DYE_RUNS
        designs = gradient.search(atoms, steps, track, max_runs, lattices=starts // 2, seed=seed)

    designs = [design for design in designs if not limits.penalty(design.atom)]
    if not designs:
        raise InputError(f"no layout of these filters was found within --tv-max {tv_max:g}")
    if dye_palette is None:
        return dataclasses.replace(designs[0], atom=round_atom(designs[0].atom), mixes=mixes)
    return best_on_samples(list(map(dye_palette.with_letters, designs)), camera, min_chroma)


def is_measured(camera: Camera, images: object) -> bool:
    """Whether a search measures on images, rather than trust the closed form."""
    return images is not None or not hasattr(camera.demosaic, "expected_error")


def best_on_samples(
    designs: list[Design], camera: Camera, min_chroma: float | None = None
) -> Design:
    """The closed form is in linear light, so the samples choose among its layouts of dyes."""
    if len(designs) == 1 or designs[0].interrupted:
        return designs[0]
    try:
        return best_as_displayed(
            designs, camera, Objective(camera, False, min_chroma).decibels_lost
        )
    except KeyboardInterrupt:
        return dataclasses.replace(designs[0], interrupted=True)


def _tiled_start(atom: Tensor, size: tuple[int, int] | None) -> Tensor:
    (rows, columns), atom = period(atom), atom.detach().to("cpu", torch.float64)
    if size is None:
        return atom
    size = check_size(size)
    if size[0] % rows or size[1] % columns:
        raise InputError(f"a {rows}x{columns} start does not tile the size {size[0]}x{size[1]}")
    return tiled(atom, size)


def _catalog_atoms(shapes: Shapes, *prefixes: str) -> list[Tensor]:
    """The published atoms, and the shipped ones with these prefixes, that fit, transposed or not.

    A search leaves out the atoms that it made itself, so that their commands still remake them.
    """
    atoms = []
    for name in [*published(), *(name for name in catalog() if name.startswith(prefixes))]:
        entry = catalog()[name].atom
        is_square = entry.shape[1] == entry.shape[2]
        turns = [entry] if is_square else [entry, entry.mT]
        atoms += [atom for atom in turns if period(atom) in shapes.all]
    return atoms


def _starting_atoms(constraints: Constraints, count: int, seed: int) -> list[Tensor]:
    """The catalog's atoms that tile the size, `count` random ones, and SCA's optima from those."""
    rows, columns = constraints.size
    known = _catalog_atoms(Shapes(constraints.size), "sca-")
    atoms = [tiled(atom, constraints.size) for atom in known]
    if count == 0 and atoms:  # Without the catalog's atoms, one random start is still needed.
        return atoms
    points = varied_starts(constraints.size, max(count, 1), seed)
    # SCA takes every second point, with the luminance gains of Bayer and of Condat in turn.
    levels = np.resize([1 / math.sqrt(3), math.sqrt(3) / 2], len(points[1::2]))
    designed = local_optima(constraints, map(Start, points[1::2], [0.05] * count, levels), 0.0)
    others = [*points[::2], *(optimum.atom for optimum in designed)]
    if rows % 2 == columns % 2 == 0 and rows * columns >= 16 and count >= 4:
        # Filters that cover 2x2 pixels lose less to crosstalk, and descent seldom grows them.
        halves = varied_starts((rows // 2, columns // 2), count // 4, seed)
        others += list(halves.repeat(2, -2).repeat(2, -1))
    return atoms + [torch.from_numpy(atom) for atom in others]
