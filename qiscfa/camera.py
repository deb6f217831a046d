"""The whole camera: every stage, composed."""

from collections.abc import Sequence
from typing import Any, Self, cast

import torch
from torch import Tensor, nn

from qiscfa.assembly import Assembly
from qiscfa.atoms.loading import AtomLike, as_atom
from qiscfa.capture.crosstalk import Crosstalk, Leakage
from qiscfa.capture.mosaic import Mosaic
from qiscfa.capture.optics import Optics
from qiscfa.capture.sensors.base import Sensor, noise_source
from qiscfa.capture.sensors.gain_override import at_gain, by_image
from qiscfa.capture.sensors.quanta import QuantaSensor
from qiscfa.demosaic.base import Demosaicker
from qiscfa.errors import InputError
from qiscfa.files.storage import PathLike
from qiscfa.ops.seeds import Randomness, Seeds
from qiscfa.presets import Settings, make_sensor, resolve, split_sensor_options
from qiscfa.runtime.batches import over_images
from qiscfa.runtime.stage import is_unmodified
from qiscfa.runtime.tensor_cache import keep_for_graph

Gain = float | Sequence[float] | Tensor | None


class Camera(Assembly):
    """Optics, mosaic, crosstalk, sensor, demosaicker and color correction, in that order.

    With an atom alone the camera is ideal: no blur, crosstalk or noise. Output is not clipped.
    Each stage is an attribute that can be edited or replaced: `optics`, `mosaic`, `crosstalk`,
    `sensor`, `demosaic` and `color_correction`.

    Args:
        atom: A name, letters, a file, transmittances (3, M, N) or (S, 3, M, N), or a `Mosaic`.
        sensor: A `Sensor`, such as `QuantaSensor()`.
        crosstalk: Shares or kernels, as for `Crosstalk`.
        blur: The width of a box blur, in pixels.
        demosaic: A name from `list_demosaickers`, a method from `make_demosaicker`, or any module
            from estimated exposures (B, S, H, W) to an image.
        color_correction: A 3x3 matrix or a module, applied last.
        ignore_crosstalk: Tell the demosaicker only the nominal atom, which leaves crosstalk to the
            color matrix.
        learnable: Make the atom a parameter. The atom, the crosstalk, the sensor's gain, the
            point-spread function and the matrix may also be given as a `Parameter` each.
        optics: In place of `blur`, an `Optics` or any module from a scene to a scene. The
            demosaicker knows the blur of an `Optics`, and takes any other's picture to be sharp.

    >>> camera = Camera("condat", sensor=QuantaSensor(), crosstalk=(0.23, 0.15, 0.10), blur=3)
    >>> camera(torch.rand(2, 3, 33, 47)).shape
    torch.Size([2, 3, 33, 47])
    """

    def __init__(
        self,
        atom: AtomLike | Mosaic,
        *,
        sensor: Sensor | None = None,
        crosstalk: Leakage | Crosstalk = None,
        blur: int | None = None,
        demosaic: str | nn.Module = "wiener",
        color_correction: Tensor | nn.Module | None = None,
        ignore_crosstalk: bool = False,
        learnable: bool = False,
        optics: nn.Module | None = None,
    ) -> None:
        if blur and optics is not None:
            raise InputError("give blur or optics, not both")
        if isinstance(atom, Mosaic) and learnable:
            raise InputError("learnable is for an atom; this Mosaic was built already")
        mosaic = atom if isinstance(atom, Mosaic) else Mosaic(as_atom(atom), learnable=learnable)
        given = {
            "ignore_crosstalk": ignore_crosstalk,
            "optics": Optics(blur) if optics is None else optics,
            "mosaic": mosaic,
            "crosstalk": crosstalk,
            "sensor": sensor,
            "demosaic": demosaic,
            "color_correction": color_correction,
        }
        super().__init__(given)

    @classmethod
    def from_preset(
        cls, atom: AtomLike | Mosaic, preset: str | Settings = "qis", **arguments: Any
    ) -> Self:
        """A camera with a preset's blur, crosstalk and sensor.

        Args:
            atom: A name, letters, a file, transmittances (3, M, N) or (S, 3, M, N), or a `Mosaic`
                such as a `PaletteMosaic`.
            preset: "qis", "low-light", "div2k" or "ideal".
            **arguments: Those of `Camera`, or options of the sensor such as `gain` and `frames`.
                Each replaces the preset's value.

        Returns:
            The camera.

        >>> camera = Camera.from_preset("bayer", "low-light", frames=400)
        >>> camera.sensor.gain, camera.sensor.frames
        (0.05, 400)
        """
        options, arguments = split_sensor_options(
            arguments, has_sensor=isinstance(preset, Settings)
        )
        settings = preset if isinstance(preset, Settings) else resolve(preset, **options)
        preset_arguments = {
            "blur": None if "optics" in arguments else settings.blur,
            "crosstalk": settings.crosstalk,
            "sensor": make_sensor(settings),
        }
        filters, arguments = settings.filters.camera_arguments(atom, preset_arguments | arguments)
        camera = cls(filters, **arguments)
        camera._gain_per_lux = settings.filters.gain_per_lux
        camera._chooses_gate = settings.filters.chooses_gate
        camera._choose_gate()
        return camera

    @classmethod
    def from_datasheet(
        cls,
        atom: AtomLike | Mosaic,
        file_or_name: PathLike,
        lux: float | None = 1.0,
        illuminant: PathLike = "D65",
        *,
        exposure: str = "fixed",
        **arguments: Any,
    ) -> Self:
        """The camera that a datasheet describes, with its lens and its dyes, in a given light.

        Args:
            atom: Letters that name the datasheet's curves, a `PaletteMosaic` of them, or any atom.
                One that is not letters mixes the curves R, G and B.
            file_or_name: A TOML file, "jot" or "spad".
            lux: The light that falls on the scene. Assign to `camera.lux` to change it later.
            illuminant: Its spectrum: "D65", "A", "FL2", "LED-B3" and so on, or a file that holds
                a measured one, in power unless its heading says photons.
            exposure: "fixed" keeps the datasheet's timing. "auto" shortens the gate to the best
                one for this atom in this light, which `camera.sensor.gate_s` then holds.
            **arguments: The camera's own, the sensor's options, `f_number`, and `curves` (K, 301)
                for the K dyes from 400 to 700 nm. Each replaces what follows from the file, and
                the last two may be a `Parameter`.

        Returns:
            The camera. Its scenes are linear: sRGB (..., 3, H, W), or reflectances (..., 31, H, W)
            from 400 to 700 nm, where 1 is a perfect diffuse white. Its pictures are linear sRGB.

        >>> camera = Camera.from_datasheet("RY/YB", "jot", lux=10)
        >>> camera.sensor.frames, camera(torch.rand(31, 16, 16)).shape
        (100, torch.Size([3, 16, 16]))
        """
        from qiscfa.datasheets.settings import split_arguments

        settings, learned, arguments = split_arguments(
            file_or_name, lux, illuminant, exposure, arguments
        )
        camera = cls.from_preset(atom, settings, **arguments)
        for path, value in learned.items():
            stage, _, name = path.rpartition(".")
            setattr(camera.get_submodule(stage), name, value)
        return camera

    def forward(
        self,
        scene: Tensor,
        generator: Randomness = None,
        *,
        gain: Gain = None,
        seed: Seeds | None = None,
    ) -> Tensor:
        """Photograph scenes.

        Args:
            scene: Light, (..., 3, H, W), where white is 1.
            generator: The source of the noise, or a list with one for each image.
            gain: In place of the sensor's, for this call: a number, or a tensor (...,) with one
                for each image.
            seed: In place of `generator`, an integer or one for each image. The same seed gives
                the same noise, also when activation checkpointing repeats the call.

        Returns:
            The images (..., 3, H, W), in the scene's dtype.
        """
        generator = noise_source(self.sensor, scene, generator, seed)
        gains = None if gain is None else by_image(gain, scene)
        return over_images(lambda batch: self._photograph(batch, generator, gains), scene)

    def _photograph(self, scene: Tensor, generator: Randomness, gain: Gain) -> Tensor:
        if gain is not None:
            counts = self.capture(scene, generator, gain=gain)
            return self.reconstruct(counts, gain=gain).to(scene.dtype)
        # Unless a subclass or a hook wants to see the counts, they need not pass through memory.
        is_plain = is_unmodified(self, Camera, "capture", "reconstruct")
        if is_plain and is_unmodified(self.sensor, QuantaSensor, "forward", "estimate"):
            raw = cast(QuantaSensor, self.sensor)._draw_estimate(self.expose(scene), generator)
            return self.develop(raw).to(scene.dtype)
        return self.reconstruct(self.capture(scene, generator)).to(scene.dtype)

    def target(self, scene: Tensor) -> Tensor:
        """What a perfect sensor would see behind the same optics. Scores compare with this.

        Args:
            scene: Light (..., 3, H, W), where white is 1.

        Returns:
            The images (..., 3, H, W).
        """
        keep_for_graph(self)
        return over_images(lambda batch: self.mosaic.to_color(self.optics(batch)), scene)

    def expose(self, scene: Tensor) -> Tensor:
        """Take scenes through the optics, the filters and the crosstalk.

        Args:
            scene: Light (..., 3, H, W), where white is 1.

        Returns:
            The noise-free exposures (..., S, H, W).
        """
        keep_for_graph(self)
        return self.mosaic(scene, self.crosstalk, self.optics)

    def capture(
        self,
        scene: Tensor,
        generator: Randomness = None,
        *,
        gain: Gain = None,
        seed: Seeds | None = None,
    ) -> Tensor:
        """The first half of `forward`: from scenes to what the sensor reads.

        Args:
            scene: Light (..., 3, H, W), where white is 1.
            generator: The source of the noise, or a list with one for each image.
            gain: In place of the sensor's: a number, or a tensor (...,) with one for each image.
            seed: In place of `generator`, an integer or one for each image.

        Returns:
            The readings (..., S, H, W): counts for a `QuantaSensor`, electrons for a `CmosSensor`.
        """
        exposure = self.expose(scene)
        generator = noise_source(self.sensor, scene, generator, seed)
        sensor = at_gain(self.sensor, gain, exposure)
        return over_images(lambda batch: sensor(batch, generator=generator), exposure)

    def reconstruct(self, counts: Tensor, *, gain: Gain = None) -> Tensor:
        """The second half of `forward`: from readings to pictures.

        Args:
            counts: The sensor's readings (..., S, H, W).
            gain: The gain at which they were taken, if it is not the sensor's.

        Returns:
            The images (..., 3, H, W).
        """
        raw = Camera.estimate(self, counts, gain=gain)  # A subclass may use the name otherwise.
        return self.develop(raw) if gain is None else self.develop(raw, gain=gain)

    def estimate(self, counts: Tensor, *, gain: Gain = None) -> Tensor:
        """Undo the sensor's response, as `sensor.estimate` does, but at any gain.

        Args:
            counts: The sensor's readings (..., S, H, W).
            gain: The gain at which they were taken, if it is not the sensor's.

        Returns:
            The estimated exposures (..., S, H, W). On average they are those of `expose`.
        """
        return over_images(at_gain(self.sensor, gain, counts).estimate, counts)

    def develop(self, raw: Tensor, *, gain: Gain = None) -> Tensor:
        """Demosaic and correct the color: `reconstruct`, after `estimate`.

        Args:
            raw: Estimated exposures (..., S, H, W).
            gain: The gain at which they were taken, if it is not the sensor's. It tells the
                demosaicker how much noise to expect, and does not scale `raw`.

        Returns:
            The images (..., 3, H, W).
        """
        keep_for_graph(self)
        model = self.model if gain is None else self.model.at_gain(gain, raw)

        def develop_batch(batch: Tensor) -> Tensor:
            if not isinstance(self.demosaic, Demosaicker):
                batch = model.without_hot_pixels(model.in_scene_units(batch))
                weight = next(self.demosaic.parameters(), batch)
                is_half = weight.dtype in (torch.float16, torch.bfloat16)
                return self.color_correction(self.demosaic(batch.to(weight) if is_half else batch))
            return self.color_correction(self.demosaic(batch, model))

        return over_images(develop_batch, raw)
