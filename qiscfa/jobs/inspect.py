"""Work out a CFA's figures, and draw it. `design` and `refine` describe their atoms alike."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from torch import nn

from qiscfa.atoms.checks import require_color
from qiscfa.atoms.files import AtomRecord
from qiscfa.camera import Camera
from qiscfa.capture.sensors.photon import PhotonSensor
from qiscfa.colorspace import LUMA_CHROMA
from qiscfa.datasheets.atoms import note_mixed
from qiscfa.datasheets.settings import with_rgb_weights
from qiscfa.design.best_gain import with_best_gain
from qiscfa.design.inspection import inspect_atom
from qiscfa.errors import InputError, warn_input
from qiscfa.evaluation.saturation import deeper_pixel, note_exposure
from qiscfa.files.overwrite_guard import check_overwritable, marked_output
from qiscfa.files.storage import FIGURE_SUFFIXES, check_writable
from qiscfa.options.camera import CameraOptions
from qiscfa.presets import Settings
from qiscfa.report.warnings import note_chosen_gains


def inspect_cfa(
    cfa: str, out: Path | None, camera: CameraOptions
) -> tuple[dict[str, Any], Path | None]:
    """What the command prints with `--json`, and the picture that was written for `out`."""
    picture = None if out is None else _picture_path(out, cfa)
    settings, chosen = camera.settings(), {}
    record = settings.filters.record(cfa)
    require_color(record.atom, "these figures describe a CFA, so score it with `qiscfa evaluate`")
    weights = settings.filters.rgb_weights(record)
    if settings.filters.chooses_gate:
        gated = Camera.from_preset(weights, with_rgb_weights(settings), demosaic=nn.Identity())
        chosen = {"gate_s": gated.sensor.gate_s}
    if camera.gain == "auto":
        best = with_best_gain(weights, with_rgb_weights(settings))
        settings = dataclasses.replace(settings, sensor_options=best.sensor_options)
        chosen = {"gain": best.sensor_options["gain"]}
    figures = inspect_atom(record, settings, camera.leakage())
    note_atoms(cfa, record, {}, camera, settings)
    if "gain" in chosen:
        note_chosen_gains({cfa: chosen["gain"]}, camera)
    if picture is not None:
        title = Path(cfa).name if Path(cfa).suffix else cfa
        draw_atom(record, camera, picture, title, named=picture == out)
    summary = {
        **figures,
        "cfa": cfa,
        "size": "x".join(map(str, record.atom.shape[-2:])),
        "source": record.source,
        "basis": record.basis or LUMA_CHROMA,
        **dye_keys(record, camera),
        **chosen,
        "published_basis": record.basis is not None,
        "settings": camera.to_json(),
    }
    return summary, picture


def _picture_path(out: Path, cfa: str) -> Path:
    """`out` is the picture's file or its folder."""
    if out.is_dir() or not out.suffix:
        check_overwritable(out / "atom.png", "atom figure", keep=[cfa])
        return out / "atom.png"
    if out.suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(f"cannot write {out}: a figure ends in .png, .jpg, .svg or .pdf")
    check_writable(out, keep=[cfa])
    return out


def draw_atom(
    record: AtomRecord,
    camera: CameraOptions,
    picture: Path,
    title: str,
    history: Sequence[float] = (),
    history_label: str = "",
    *,
    named: bool = False,
) -> None:
    from qiscfa.figures.atom import atom_figure  # Matplotlib is slow to import.
    from qiscfa.figures.drawing import save_figure

    drawn = dataclasses.replace(record, atom=camera.settings().filters.rgb_weights(record))
    with marked_output(picture, named=named) as file:
        save_figure(atom_figure(drawn, title, history, history_label), file)


def note_atoms(
    name: str,
    record: AtomRecord,
    others: Mapping[str, AtomRecord],
    camera: CameraOptions,
    settings: Settings,
) -> None:
    """Warn of what makes an atom's figures mislead. The `settings` have a number for the gain."""
    keys = {
        label: settings.filters.record_keys(each)
        for label, each in {name: record, **others}.items()
    }
    note_mixed(label for label in keys if keys[label].get("mixes"))
    camera.note_changed_sensor()
    overexposed = settings.filters.is_overexposed(settings)
    atom = settings.filters.rgb_weights(record)
    exposed = Camera.from_preset(atom, with_rgb_weights(settings), demosaic=nn.Identity())
    note_exposure({name: exposed}, full_is_told=overexposed)
    if overexposed:
        remedies = ", ".join(["--exposure auto", *deeper_pixel(cast(PhotonSensor, exposed.sensor))])
        warn_input(
            f"white saturates the sensor, and expected errors then mislead; use {remedies} or "
            "less --lux, and check with `qiscfa evaluate`"
        )


def dye_keys(record: AtomRecord, camera: CameraOptions) -> dict[str, Any]:
    """What the JSON says of an atom under a datasheet."""
    return camera.settings().filters.record_keys(record)
