"""The whole path from a real sensor's data to a picture."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from numpy import ndarray
from torch import Tensor

from qiscfa.atoms.checks import is_monochrome, period, require_color, stacked
from qiscfa.atoms.loading import AtomLike
from qiscfa.camera import Camera
from qiscfa.colorspace import srgb_to_linear
from qiscfa.errors import InputError, UnsupportedAtom, check_integer
from qiscfa.files.images import check_image_suffix, write_image
from qiscfa.files.overwrite_guard import check_overwritable, marked_output
from qiscfa.files.storage import PathLike, check_writable
from qiscfa.options.camera import CameraOptions
from qiscfa.options.flags import split_keywords
from qiscfa.options.methods import MethodOptions
from qiscfa.options.recording import FileOptions, PictureOptions
from qiscfa.recordings.process.alignment import Alignment, develop_aligned
from qiscfa.recordings.process.camera_model import RecordingCamera, with_one_color_model
from qiscfa.recordings.process.corrections import gray_world, render
from qiscfa.recordings.process.exposures import Exposures, to_exposures
from qiscfa.recordings.process.highlights import Highlights
from qiscfa.recordings.process.hit_rates import highest_of_a_page
from qiscfa.recordings.read.bursts import read_burst
from qiscfa.recordings.read.registry import read_recording
from qiscfa.recordings.read.types import Recording, Request
from qiscfa.runtime.devices import choose_device, on_the_host
from qiscfa.runtime.progress import Track, untracked
from qiscfa.runtime.tiles import tiles
from qiscfa.sensor_options import MAX_BITS

Source = PathLike | Sequence[PathLike] | ndarray | Tensor

_MAX_WIENER_PERIOD = 16


@dataclass(frozen=True)
class Reconstruction:
    """An `image` (3, H, W), what was `read`, and the camera and the method that made the image."""

    image: Tensor
    demosaic: str
    camera: RecordingCamera
    white_balance: tuple[float, ...]
    read: dict[str, Any]
    alignment: Alignment | None = None

    def to_json(self, out: Path, methods: MethodOptions) -> dict[str, Any]:
        """What `qiscfa reconstruct --json` prints."""
        settings = {"demosaic": self.demosaic, **self.camera.settings.to_json()}
        if self.camera.stored_datasheet is not None:
            settings["stored_datasheet"] = self.camera.stored_datasheet
        settings |= {"white_balance": self.white_balance} | methods.to_json()
        _, height, width = self.image.shape
        written = {"image": str(out), "height": height, "width": width}
        motion = {"motion": self.alignment.to_json()} if self.alignment else {}
        return written | {"settings": settings, "read": self.read} | motion


def reconstruct(
    path: Source, cfa: AtomLike | None = None, *, linear: bool = False, **flags: Any
) -> Tensor:
    """Make a picture from what a real sensor recorded, as `qiscfa reconstruct` does.

    Args:
        path: A photon cube, summed counts or a raw file; or a folder or a list of the files that
            make one cube. An array or a tensor of frames (T, H, W) or of counts (H, W) is read as
            a .npy file of it would be.
        cfa: A name, letters, a file or an atom. A camera's raw file and a simulated cube have
            their own.
        linear: Return linear light, not sRGB.
        **flags: The command's flags, such as `frames=255`, `frame_range=(0, 400)`,
            `demosaic="menon"`, `white_balance="auto"` or `device="cuda"`. With `align=True`, a
            cube's frames are aligned, and the picture is of the middle one.

    Returns:
        The picture, float32 (3, H, W) on the CPU, clipped to [0, 1].

    >>> counts = torch.full((8, 12), 632)
    >>> reconstruct(counts, "rggb", frames=1000, linear=True).mean().round(decimals=2).item()
    0.5
    """
    device = flags.pop("device", None)
    groups = PictureOptions, FileOptions, CameraOptions, MethodOptions
    options, files, camera, methods = split_keywords(flags | {"linear": bool(linear)}, *groups)
    return make_picture(path, cfa, options, files, camera, methods, device).image


def reconstruct_to_file(
    paths: Sequence[Path],
    cfa: str | None,
    out: Path,
    named: bool,
    options: PictureOptions,
    files: FileOptions,
    camera: CameraOptions,
    methods: MethodOptions,
    device: str | None,
    track: Track = untracked,
) -> Reconstruction:
    """Write the picture to `out`. Unless the user `named` it, it replaces only a file of ours."""
    bits = 16 if options.linear else 8
    check_image_suffix(out, bits)
    among_frames = out.exists() and out.resolve().parent in (path.resolve() for path in paths)
    check_writable(out, keep=[*paths, cfa, files.hot_pixels, out if among_frames else None])
    picture = make_picture(paths, cfa, options, files, camera, methods, device, track)
    if not named:
        _, height, width = picture.image.shape
        check_overwritable(out, "picture", size=(width, height))
    with marked_output(out, named=named) as place:
        write_image(picture.image, place, bits=bits)
    return picture


@on_the_host()
def make_picture(
    source: Source,
    cfa: AtomLike | None,
    options: PictureOptions,
    files: FileOptions,
    camera: CameraOptions,
    methods: MethodOptions,
    device: str | torch.device | None,
    track: Track = untracked,
) -> Reconstruction:
    where = choose_device(device)
    request, burst, alignment = _request(cfa, files, camera), None, None
    if options.align:
        burst = read_burst(source, request, options.blocks, track)
        if files.hot_pixels is None:  # They stand still, and would hold the alignment back.
            files = dataclasses.replace(files, hot_pixels=Path("auto"))
    elif options.blocks is not None:
        raise InputError("--blocks has no effect without --align")
    recording = burst.total if burst else read_recording(source, request)
    recording = with_one_color_model(recording, camera)
    exposures = to_exposures(recording, cfa, files, camera, options.white_balance == "auto")
    assumed = exposures.camera
    if options.white_balance is not None:
        require_color(assumed.atom, "leave out --white-balance")
    if is_monochrome(assumed.atom):  # A raw file's own way to sRGB would tint the gray.
        recording = dataclasses.replace(recording, matrix=None, white_balance=(1.0, 1.0, 1.0))
    if isinstance(options.white_balance, str):  # It is "auto".
        gains = gray_world(exposures.measured, assumed.response())
    else:
        gains = options.white_balance or recording.white_balance
    gains = tuple(gain / min(gains) for gain in gains)
    label = cfa if isinstance(cfa, str) else recording.name
    method, balanced = _balanced_camera(label, assumed, gains, methods)
    balanced, highlights = balanced.to(where), None
    if exposures.is_linear:  # Counts do not clip at white.
        defringe = methods.demosaic is None or method == "wiener"
        highlights = Highlights.of(balanced, assumed.settings, exposures.raw, defringe)
    if burst:
        image, alignment = develop_aligned(balanced, burst, exposures, files, track)
    else:
        image = develop_in_tiles(balanced, exposures.raw, highlights)
    if recording.camera is not None and not recording.camera.linear:
        image = srgb_to_linear(image)  # The simulated sensor counted sRGB's values as light.
    image = render(image, recording, options.linear)
    read = _what_was_read(recording, exposures)
    return Reconstruction(image, method, assumed, gains, read, alignment)


def _request(cfa: AtomLike | None, files: FileOptions, camera: CameraOptions) -> Request:
    sheet = camera.datasheet_settings()
    bits = {**sheet.sensor_options, **camera.sensor_options()}.get("bits", 1)
    top = 2 ** check_integer("bits", bits, 1, MAX_BITS) - 1
    layers = 1 if cfa is None else len(stacked(sheet.filters.record(cfa).atom))
    frames = None if camera.frames is None else check_integer("frames", camera.frames, 1)
    return Request(files, top, highest_of_a_page(files, frames), layers)


def _what_was_read(recording: Recording, exposures: Exposures) -> dict[str, Any]:
    """`frames` is None for anything but a cube."""
    channels, height, width = recording.values.shape
    size = {"frames": recording.frames, "height": height, "width": width, "channels": channels}
    about = {"layout": recording.layout, "levels": exposures.levels}
    return {"name": recording.name, **size, **about, "filled_pixels": int(exposures.filled.sum())}


def _balanced_camera(
    label: str, assumed: RecordingCamera, gains: tuple[float, ...], methods: MethodOptions
) -> tuple[str, Camera]:
    if methods.demosaic is None and max(period(assumed.atom)) > _MAX_WIENER_PERIOD:
        methods = dataclasses.replace(methods, demosaic=["frequency"])
    name, demosaicker = methods.single(assumed.works_in_linear_light)
    try:
        return name, assumed.camera(gains, demosaicker)
    except UnsupportedAtom as error:
        raise InputError(f"{name} cannot reconstruct {label}: {error}") from error


@torch.no_grad()
def develop_in_tiles(camera: Camera, raw: Tensor, highlights: Highlights | None = None) -> Tensor:
    """The image (3, H, W) on the CPU, from exposures (S, H, W) of any size."""
    image = raw.new_empty(3, *raw.shape[1:])
    for outer, inner, within in tiles((raw.shape[1], raw.shape[2]), camera.model.period):
        part = (highlights or camera).develop(raw[None, :, *outer].to(camera.atom.device))
        image[:, *inner] = part[0, :, *within].cpu()
    return image
