"""Search for an atom, write it, and measure it beside the best published one."""

import contextlib
import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from qiscfa.atoms.checks import period
from qiscfa.atoms.files import is_atom_by, save_atom
from qiscfa.atoms.loading import AtomLike
from qiscfa.camera import Camera
from qiscfa.demosaic.linear.frequency import FrequencyDemosaicker
from qiscfa.design.crop_sets import split_images
from qiscfa.design.dye_palette import (
    lacks_primaries,
    placeholder_cfa,
    with_weighted_mosaic,
)
from qiscfa.design.inspection import inspect_atom, reference_atoms
from qiscfa.design.programs.solve import design_atom
from qiscfa.design.result import SCORING_WINDOW, Design, as_record
from qiscfa.design.search.filter_sets import check_few_filters, palette_filters
from qiscfa.design.search.refine import best_on_samples, is_measured, refine_atom
from qiscfa.design.versus_published import PublishedComparison, compare_with_published
from qiscfa.errors import InputError, check_name
from qiscfa.evaluation.user_errors import naming_failed_method
from qiscfa.files.images import as_paths
from qiscfa.files.overwrite_guard import check_overwritable
from qiscfa.files.storage import PathLike, check_writable
from qiscfa.jobs.cameras import cfa_names, single_camera
from qiscfa.jobs.inspect import draw_atom, dye_keys, note_atoms
from qiscfa.options.camera import CameraOptions
from qiscfa.options.design import DesignOptions, LimitOptions, RefineOptions, remaking_command
from qiscfa.options.flags import split_keywords
from qiscfa.options.methods import MethodOptions
from qiscfa.presets import make_sensor
from qiscfa.runtime.devices import choose_device
from qiscfa.runtime.progress import Track, untracked


def design_cfa(*, track: Track = untracked, **flags: Any) -> dict[str, Any]:
    """Design a CFA by Elgendy and Chan's programs and judge it, as `qiscfa design` does.

    Args:
        track: Shows progress: given (items, their number, a label), it yields the items.
        **flags: The command's flags, such as `size=(4, 4)`, `tv_max=0.131`, `palette="RGBW"` or
            `preset="low-light"`. Nothing is written unless `out` names an atom file (.json).

    Returns:
        What the command prints with `--json`, and under `design` the `Design`, which holds the
        atom (3, M, N). The atom's figures include `gamma_c`, and `expected_cpsnr` in dB.
        `comparison` measures it beside the best published atom, and has a `verdict`. `atom` and
        `picture` are the paths of the files, or None. After Ctrl-C, `interrupted` is true, and
        the design is the best one so far.

    >>> result = design_cfa(size=(3, 2), method="convex", preset="ideal")  # Condat's atom
    >>> result["design"].atom.shape, round(result["gamma_c"], 3)
    (torch.Size([3, 3, 2]), 0.5)
    """
    device = flags.pop("device", None)
    options, limits, camera = split_keywords(flags, DesignOptions, LimitOptions, CameraOptions)
    if flags.get("out") is None:
        options = dataclasses.replace(options, out=None)
    result = DesignJob(limits, camera, device, track).design(options)
    return result.summary | {"design": result.design}


def refine_cfa(
    cfa: PathLike | None = None, *, track: Track = untracked, **flags: Any
) -> dict[str, Any]:
    """Search for the CFA that makes the best pictures and judge it, as `qiscfa refine` does.

    Args:
        cfa: A name, letters or a file to start from alone. Without it, the search has many starts.
        track: Shows progress: given (items, their number, a label), it yields the items.
        **flags: The command's flags, such as `size=(4, 4)`, `images="photos"`, `palette="RGBW"` or
            `demosaic="network"`, which may also be your own module. Nothing is written unless `out`
            names an atom file (.json).

    Returns:
        The same keys as `design_cfa`: what the command prints with `--json`, and under `design`
        the `Design`, which holds the atom (3, M, N).

    >>> result = refine_cfa("bayer", preset="low-light", steps=2, window=5)
    >>> result["design"].atom.shape, result["history"][-1] > result["history"][0]
    (torch.Size([3, 2, 2]), True)
    """
    device = flags.pop("device", None)
    flags["cfa"] = None if cfa is None else cfa_names([cfa], ())[0]
    groups = RefineOptions, LimitOptions, CameraOptions, MethodOptions
    options, limits, camera, methods = split_keywords(flags, *groups)
    if flags.get("out") is None:
        options = dataclasses.replace(options, out=None)
    result = DesignJob(limits, camera, device, track).refine(options, methods)
    return result.summary | {"design": result.design}


@dataclass(frozen=True)
class DesignResult:
    """The `summary` is the JSON. The `design` is the one `found`, as its smallest tile."""

    summary: dict[str, Any]
    design: Design
    found: Design
    comparison: PublishedComparison | None
    method: str  # The demosaicker of the comparison, in words.
    measured: bool


@dataclass
class DesignJob:
    """What `design` and `refine` share. An `out` that the user `named` may replace any file.

    The summary has the figures of Bayer and of the best published atom. Unless it is `brief`, it
    also has those of the other published atom of least expected error.
    """

    limits: LimitOptions
    camera: CameraOptions
    device: str | torch.device | None
    track: Track
    named: bool = True
    brief: bool = False

    def design(self, options: DesignOptions) -> DesignResult:
        limits, settings = self.limits, self.camera.settings()
        command = remaking_command("design", options, limits, self.camera) if options.out else ""
        check_atom_file(options.out, self.named)
        name = check_name("demosaicker to judge by", options.demosaic, ("frequency", "wiener"))
        method = "wiener" if name == "wiener" else FrequencyDemosaicker(SCORING_WINDOW)
        cfa = placeholder_cfa(settings, limits.palette)
        camera = Camera.from_preset(cfa, settings, demosaic=method).to(choose_device(self.device))
        palette_filters(limits.palette, camera)  # A bad palette is refused before the design.
        few = check_few_filters(limits.palette, limits.filters, limits.gamma_l is not None)
        # Without the curves R, G and B, ideal primaries score the start of a palette's search.
        found = design_atom(
            options.size,
            camera=with_weighted_mosaic(camera) if lacks_primaries(camera) else camera,
            method=options.method,
            select=options.select,
            tv_max=limits.tv_max,
            gamma_l=limits.gamma_l,
            gamma_c_min=options.gamma_c_min,
            lambda_l=options.lambda_l,
            lambda_rho=options.lambda_rho,
            leakage=self.camera.leakage(),
            starts=options.starts,
            seed=options.seed,
            track=self.track,
        )
        if few:
            found = self._with_few_filters(found, camera, options.seed)
        self._write(found, options.out, command, "predicted CPSNR (dB)" if few else "gamma_c")
        in_words = "wiener" if name == "wiener" else f"frequency at window {SCORING_WINDOW}"
        return self._compare(found, options.out, camera, in_words)

    @naming_failed_method("the crops of the search")
    def refine(self, options: RefineOptions, methods: MethodOptions) -> DesignResult:
        groups, settings = (self.limits, self.camera, methods), self.camera.settings()
        command = remaking_command("refine", options, *groups) if options.out else ""
        check_atom_file(options.out, self.named, options.cfa)
        make_sensor(settings)  # The search holds the gain fixed, so auto is refused.
        cfa = options.cfa or placeholder_cfa(settings, self.limits.palette)
        camera = single_camera(cfa, settings, methods).to(choose_device(self.device))
        measured = is_measured(camera, options.images)
        if options.size is None and options.cfa is None and not measured:
            raise InputError("give --size to search, or --cfa to start from one atom")
        paths = None if options.images is None else as_paths(options.images)
        found = self._refine_atom(
            options.cfa,
            size=options.size,
            camera=camera,
            images=paths,
            constrained=options.constrained,
            starts=options.starts,
            steps=options.steps,
            effort=options.effort,
            seed=options.seed,
            min_chroma=options.min_chroma,
        )
        self._write(
            found, options.out, command, "CPSNR (dB)" if measured else "predicted CPSNR (dB)"
        )
        method = next(iter(methods.by_label))
        return self._compare(
            found, options.out, camera, method, measured, paths, options.min_chroma
        )

    def _refine_atom(self, start: AtomLike | None, **keywords: Any) -> Design:
        keywords |= dataclasses.asdict(self.limits)
        return refine_atom(start, leakage=self.camera.leakage(), track=self.track, **keywords)

    def _with_few_filters(self, start: Design, camera: Camera, seed: int) -> Design:
        """Search the layouts of a palette or of a few filters, from a program's optimum."""
        refined = self._refine_atom(start.atom, camera=camera, seed=seed)
        if start.interrupted:
            return dataclasses.replace(refined, interrupted=True)
        if refined.letters is not None and not refined.interrupted:
            # The programs know nothing of measured dyes, so the catalog's atoms compete too.
            with contextlib.suppress(InputError):  # None of them may come within --tv-max.
                size = period(start.atom)
                other = self._refine_atom(None, size=size, camera=camera, starts=0, seed=seed)
                best = best_on_samples([refined, other], camera)
                return dataclasses.replace(best, interrupted=best.interrupted or other.interrupted)
        return refined

    def _write(self, found: Design, out: Path | None, command: str, history_label: str) -> None:
        if out is None:
            return
        design, picture = found.smallest(), out.with_suffix(".png")
        source = f"{command} (interrupted)" if design.interrupted else command
        save_atom(design.atom, out, source=source, letters=design.letters, mixes=design.mixes)
        check_overwritable(picture, "atom figure")  # A file may have appeared during the search.
        draw_atom(as_record(design), self.camera, picture, out.stem, design.history, history_label)

    def _compare(
        self,
        found: Design,
        out: Path | None,
        camera: Camera,
        method: str,
        measured: bool = False,
        paths: list[Path] | None = None,
        min_chroma: float | None = None,
    ) -> DesignResult:
        design, settings, leakage = found.smallest(), self.camera.settings(), self.camera.leakage()
        # Photographs also choose among the closed form's layouts of dyes.
        holdout = split_images(paths).holdout if measured or design.letters else None
        comparison, interrupted = None, design.interrupted
        if not interrupted:
            try:
                comparison = compare_with_published(design, camera, holdout, self.track, min_chroma)
            except KeyboardInterrupt:
                interrupted = True
        record, others = as_record(design), {} if self.brief else reference_atoms(camera, settings)
        for name in ["bayer"] if comparison is None else ["bayer", comparison.published]:
            with contextlib.suppress(InputError):  # A datasheet's curves may not make it.
                others[name] = settings.filters.record(name)
        summary = {
            **inspect_atom(record, settings, leakage),
            "atom": out and str(out),
            "picture": out and str(out.with_suffix(".png")),
            "size": period(design.atom),
            **dye_keys(record, self.camera),
            "history": design.history,
            "interrupted": interrupted,
            "comparison": comparison and dataclasses.asdict(comparison),
            "beside": {
                name: inspect_atom(each, settings, leakage) for name, each in others.items()
            },
            "settings": self.camera.to_json(),
        }
        note_atoms(out.name if out else "the design", record, others, self.camera, settings)
        return DesignResult(summary, design, found, comparison, method, measured)


def check_atom_file(out: Path | None, named: bool, start: str | None = None) -> None:
    """Refuse the atom file or the picture beside it now, so that no search is wasted."""
    if out is None:
        return
    if out.suffix.lower() != ".json":
        raise InputError(f"cannot write {out}: an atom file ends in .json")
    if named:
        check_writable(out)
    else:
        check_overwritable(out, lambda path: is_atom_by(path, "design", "refine"), keep=[start])
    check_overwritable(out.with_suffix(".png"), "atom figure", keep=[start])
