"""The camera that a recording is taken to come from: by flags, a datasheet or its sidecar."""

import dataclasses
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from qiscfa.atoms.checks import is_monochrome
from qiscfa.atoms.files import AtomRecord
from qiscfa.atoms.loading import AtomLike
from qiscfa.camera import Camera
from qiscfa.capture.mosaic import LinearLightMosaic, WeightedMosaic
from qiscfa.capture.optics import Optics
from qiscfa.datasheets.atoms import MIXED
from qiscfa.errors import InputError, warn_input
from qiscfa.options.camera import CameraOptions
from qiscfa.presets import Settings, make_sensor
from qiscfa.recordings.read.types import Recording


@dataclass(frozen=True, eq=False)
class RecordingCamera:
    """`atom` holds the filters' weights on the picture's colors, and `nominal` their ideal form.

    A `psf` takes the place of the settings' blur. `stored_datasheet` is a sidecar's, in words.
    """

    atom: Tensor
    nominal: Tensor
    settings: Settings
    psf: Tensor | None = None
    stored_datasheet: str | None = None

    @property
    def works_in_linear_light(self) -> bool:
        return self.settings.filters.works_in_linear_light or self.stored_datasheet is not None

    def camera(self, gains: tuple[float, ...], demosaic: nn.Module) -> Camera:
        """A camera that reconstructs with these white-balance `gains`.

        Its filters are divided by the gains. The same readings then stand for balanced colors.
        """
        atom = self.atom / self.atom.new_tensor(gains)[:, None, None]
        optics = Optics(self.settings.blur) if self.psf is None else Optics(psf=self.psf)
        return Camera(
            (LinearLightMosaic if self.works_in_linear_light else WeightedMosaic)(atom),
            sensor=make_sensor(self.settings),
            crosstalk=self.settings.crosstalk,
            optics=optics,
            demosaic=demosaic,
        )

    def response(self) -> Tensor:
        """What each reading takes from flat color, after crosstalk: (S, 3, M, N)."""
        return self.camera((1.0, 1.0, 1.0), nn.Identity()).model.response()

    def brighter(self, factor: float) -> "RecordingCamera":
        options = dict(self.settings.sensor_options)
        filters = self.settings.filters.brighter(factor)
        if "gain" in options:
            options["gain"] *= factor
        settings = dataclasses.replace(self.settings, sensor_options=options, filters=filters)
        return dataclasses.replace(self, settings=settings)

    def describe(self) -> str:
        if self.stored_datasheet is None:
            return self.settings.describe()
        lens = "the dyes" if self.psf is None else "the dyes and the lens"
        rest = self.settings.describe()
        rest = rest if self.psf is None else rest.partition(", ")[2]  # Without the box blur.
        return f"{rest}, with {lens} of the cube's {self.stored_datasheet}"


def with_one_color_model(recording: Recording, camera: CameraOptions) -> Recording:
    """A datasheet's dyes lead to sRGB already, so a raw file's own way there is dropped."""
    if camera.datasheet is None:
        return recording
    return dataclasses.replace(recording, matrix=None, white_balance=(1.0, 1.0, 1.0))


def infer_camera(
    recording: Recording,
    cfa: AtomLike | None,
    camera: CameraOptions,
    phase: tuple[int, int],
    linear: bool,
) -> RecordingCamera:
    """The filters start at the recording's first pixel, which lies at `phase` on the CFA."""
    stored = recording.camera
    inherits = stored is not None and not camera.names_a_camera
    has_cfa = cfa is not None or stored is not None or recording.letters is not None
    options = dataclasses.replace(camera, frames=recording.frames or camera.frames)
    if stored is not None and inherits:
        settings = options.applied_to(stored.settings, camera.sensor or stored.settings.sensor)
    else:
        settings = options.with_default_preset(
            "qis" if has_cfa and not linear else "ideal"
        ).settings()

    def shifted(atom: Tensor) -> Tensor:
        return atom.float().roll((-phase[0], -phase[1]), (-2, -1))

    if stored is not None and stored.weights is not None and camera.datasheet is None:
        if cfa is not None and str(cfa) != stored.cfa:
            raise InputError(
                f"{recording.name} stores the measured dyes of {stored.cfa} alone; with another "
                "--cfa, give --datasheet too, and the --lux of the simulation"
            )
        psf = stored.psf if inherits and camera.blur is None else None
        atoms = shifted(stored.weights), shifted(stored.record.atom)
        return RecordingCamera(*atoms, settings, psf, stored.datasheet)
    record = _find_filters(recording, cfa, settings)
    if record.mixes and camera.datasheet is not None:
        warn_input(f"the CFA is not made of letters, and so is {MIXED}")
    weights = settings.filters.rgb_weights(record)
    if linear and is_monochrome(weights):  # Its one filter reads the white level of white.
        weights = weights / weights.sum()
    atoms = shifted(weights), shifted(record.atom)
    return RecordingCamera(*atoms, settings, settings.filters.modeled_psf())


def _find_filters(recording: Recording, cfa: AtomLike | None, settings: Settings) -> AtomRecord:
    """A cube in full color needs no CFA: each pixel has all three primaries."""
    if cfa is None and recording.camera is not None:
        record = recording.camera.record
        return record if record.mixes else settings.filters.record(record.letters or record.atom)
    cfa = recording.letters if cfa is None else cfa
    if cfa is None and (recording.frames is None or len(recording.values) != 3):
        raise InputError(
            f"{recording.name} does not say which filters the sensor has; give --cfa, or "
            "--cfa mono if it has none"
        )
    return settings.filters.record(torch.eye(3)[..., None, None] if cfa is None else cfa)
