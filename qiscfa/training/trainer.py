"""The training loop. Each step's randomness follows from its number, so a run resumes exactly."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn

from qiscfa.atoms.files import AtomRecord, save_atom
from qiscfa.camera import Camera
from qiscfa.capture.model import CaptureModel
from qiscfa.colorspace import linear_to_srgb, srgb_to_linear
from qiscfa.datasets.crops import CropDataset
from qiscfa.demosaic.network.draft import Draft, joined
from qiscfa.demosaic.network.method import LocalWiener, draft_for
from qiscfa.demosaic.network.postprocess import true_to_readings
from qiscfa.demosaic.network.unet import UNet, load_unet
from qiscfa.errors import InputError, check_integer, check_number
from qiscfa.files.tensor_files import fingerprint
from qiscfa.metrics.region import crop
from qiscfa.presets import Settings
from qiscfa.runtime.distributed import ProcessGroup
from qiscfa.training.cameras import camera_atom, curves_fingerprint, random_settings
from qiscfa.training.checkpoint import load_checkpoint, save_checkpoint
from qiscfa.training.muon import Muon

WEIGHTS_FILE, ATOM_FILE = "network.safetensors", "atom.json"
# A camera's filters cost as much as a step, so steps draw on a pool that renews itself slowly.
_POOL_SIZE, _STEPS_PER_CAMERA, _CROPS_PER_CAMERA = 100, 8, 2
_SCALES = (1.0, 0.7)
_BORDER = 4
_NEGLIGIBLE = 2e-5  # A squared error that no image's score depends on: 47 dB.
_WARM_UP = 100
_ATOM_RATE = 5.0  # The atom's learning rate, as a multiple of the network's.


@dataclass(frozen=True)
class TrainingConfig:
    """What to train. With no `atom` or no `camera`, each crop gets a random one.

    Under a datasheet, the atom's `letters` or `mixes` are those of its `AtomRecord`.
    """

    steps: int = 1000
    batch_size: int = 8
    crop: int = 88
    learning_rate: float = 2e-4
    seed: int = 0
    atom: Tensor | None = None
    camera: Settings | None = None
    learn_cfa: bool = False
    from_scratch: bool = False
    weights: Path | None = None
    mixed_precision: bool = False
    letters: str | None = None
    mixes: bool = False

    def __post_init__(self) -> None:
        check_integer("steps", self.steps, 1)
        check_integer("batch size", self.batch_size, 1)
        check_integer("crop", self.crop, 24)
        check_integer("seed", self.seed, 0)
        if check_number("learning rate", self.learning_rate, positive=True) > 1:
            raise InputError(f"the learning rate is at most 1, got {self.learning_rate:g}")
        if self.learn_cfa and (self.atom is None or self.camera is None):
            raise InputError("learning a CFA needs one to start from, and a camera")
        if self.from_scratch and self.weights is not None:
            raise InputError("training from scratch takes no weights")

    @property
    def record(self) -> AtomRecord | None:
        if self.atom is None:
            return None
        return AtomRecord(self.atom, "", letters=self.letters, mixes=self.mixes)

    @property
    def mixes_dyes(self) -> bool:
        """Whether the atom holds shares of the curves R, G and B, as a learned one does."""
        if self.camera is None or self.record is None:
            return False
        return "mixes" in self.camera.filters.record_keys(self.record) and (
            self.mixes or self.learn_cfa
        )

    def to_json(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if curves := curves_fingerprint(self.camera):
            values["curves"] = curves
        else:
            del values["letters"], values["mixes"]
        return values | {
            "atom": None if self.atom is None else fingerprint([self.atom]),
            "camera": self.camera and self.camera.to_json(),
            "weights": self.weights and self.weights.name,
        }


def _displayed(image: Tensor) -> Tensor:
    """As sRGB. The clipping passes gradients, so that a pixel below black can recover."""
    encoded = linear_to_srgb(image)
    return encoded + (encoded.clamp(0, 1) - encoded).detach()


class _Example(NamedTuple):
    """One camera's share of a step."""

    raw: Tensor
    model: CaptureModel
    draft: Draft
    target: Tensor
    linear: bool

    def squared_error(self, images: Tensor) -> Tensor:
        target = self.target
        errors = _displayed(images) - _displayed(target) if self.linear else images - target
        return crop(errors, _BORDER).square().mean((1, 2, 3))


def _prefer_detailed(drawn: Tensor, random: np.random.Generator) -> Tensor:
    """Of each two crops, usually the one with more detail: flat ones teach little."""
    first, second = drawn.chunk(2)
    detail = [crops.diff(dim=2).diff(dim=3).square().mean((1, 2, 3)) for crops in (first, second)]
    swap = (detail[1] > detail[0]) & torch.from_numpy(random.random(len(first)) < 0.8)
    return torch.where(swap[:, None, None, None], second, first)


class Trainer:
    def __init__(
        self,
        paths: Sequence[Path],
        out: Path,
        config: TrainingConfig,
        device: torch.device,
        group: ProcessGroup,
    ) -> None:
        self.out, self.config, self.device, self.group = out, config, device, group
        self.network = UNet() if config.from_scratch else load_unet(config.weights)
        if config.from_scratch:
            self.network.randomize(torch.Generator().manual_seed(config.seed))
        self.fixed = config.atom is not None and config.camera is not None
        self.cameras: dict[int, Camera] = {}
        self.learned = nn.ModuleDict({"network": self.network.to(device)})
        matrices = [p for p in self.network.levels.parameters() if p.ndim == 2]
        others = [p for p in self.network.parameters() if all(p is not m for m in matrices)]
        groups: list[dict[str, Any]] = [{"params": others}]
        first = self.camera(0)
        if config.learn_cfa:
            self.learned["mosaic"] = first.mosaic
            groups.append({"params": list(first.mosaic.parameters()), "boost": _ATOM_RATE})
        self.optimizers = [Muon(matrices), torch.optim.Adam(groups, betas=(0.9, 0.99))]
        self.settings = {**config.to_json(), "images": len(paths), "processes": group.size}
        self.checkpoint, self.done = out / "checkpoint.safetensors", 0
        if self.checkpoint.exists():
            self.done = load_checkpoint(
                self.checkpoint, self.learned, self.optimizers, self.settings
            )
        self.crops = CropDataset(paths, config.crop, _SCALES)

    def run(self, save_every: int = 100) -> Iterator[float]:
        """Take the remaining steps, and yield each one's gain over the draft in decibels."""
        while self.done < self.config.steps:
            gain = self._step()
            self.done += 1
            if self.done % save_every == 0 and self.done < self.config.steps:
                self.save()
            yield gain
        self.save()

    def save(self) -> None:
        if not self.group.is_main:
            return
        save_checkpoint(self.checkpoint, self.done, self.learned, self.optimizers, self.settings)
        self.network.save(self.out / WEIGHTS_FILE)
        if self.config.learn_cfa:
            shares = self.camera(0).mosaic.transmittance.detach().clamp(0, 1)
            mixes = self.config.mixes_dyes
            save_atom(shares, self.out / ATOM_FILE, source="qiscfa train", mixes=mixes)

    def camera(self, number: int) -> Camera:
        if number not in self.cameras:
            self.cameras[number] = self._make_camera(number)
        return self.cameras[number]

    def _make_camera(self, number: int) -> Camera:
        random, config = np.random.default_rng([self.config.seed, number]), self.config
        settings = config.camera or random_settings(random)
        atom = camera_atom(settings, config.record, config.learn_cfa, random)
        camera = Camera.from_preset(atom, settings, learnable=config.learn_cfa)
        camera.demosaic = LocalWiener()
        if config.mixes and not config.learn_cfa:
            camera.mosaic.transmittance = camera.mosaic.transmittance.detach()
        return camera.to(self.device)

    def _step(self) -> float:
        examples = list(self._examples())
        draft = joined([example.draft for example in examples])
        with torch.autocast(self.device.type, torch.bfloat16, enabled=self.config.mixed_precision):
            correction = self.network(draft.features)
        images = draft.corrected(correction).split([len(each.target) for each in examples])
        if self.network.version > 1:
            pairs = zip(images, examples, strict=True)
            images = [true_to_readings(image, each.raw, each.model) for image, each in pairs]
        before = torch.cat([each.squared_error(each.draft.estimate) for each in examples])
        after = torch.cat(list(map(_Example.squared_error, examples, images)))
        # Relative errors make dim and bright cameras count alike, as they do in decibels.
        typical = before + 0.3 * draft.scale.square().mean((1, 2, 3)) + _NEGLIGIBLE
        (after / typical.detach()).mean().backward()
        self._update()
        return 10 * ((before + 1e-12) / (after + 1e-12)).log10().mean().item()

    def _examples(self) -> Iterator[_Example]:
        config = self.config
        random = np.random.default_rng([config.seed, self.done, self.group.rank, 1])
        noise = torch.Generator().manual_seed(int(random.integers(2**62)))
        drawn = self.crops.draw(2 * config.batch_size, random, recolor=True)
        scenes = _prefer_detailed(drawn, random).to(self.device)
        oldest = 0 if self.fixed else self.done // _STEPS_PER_CAMERA
        self.cameras.pop(oldest - 1, None)
        for part in [scenes] if self.fixed else scenes.split(_CROPS_PER_CAMERA):
            camera = self.camera(0 if self.fixed else oldest + int(random.integers(_POOL_SIZE)))
            linear = camera.mosaic.works_in_linear_light
            light = srgb_to_linear(part) if linear else part
            raw = camera.sensor.estimate(camera.capture(light, noise))
            model = camera.model
            raw = model.without_hot_pixels(raw)
            draft = draft_for(self.network.version, cast(LocalWiener, camera.demosaic), raw, model)
            yield _Example(raw, model, draft, camera.target(light), linear)

    def _update(self) -> None:
        parameters = list(self.learned.parameters())
        self.group.average([p.grad for p in parameters if p.grad is not None])
        if not nn.utils.clip_grad_norm_(self.network.parameters(), 1.0).isfinite():
            raise InputError(
                f"training diverged at step {self.done + 1}; lower the learning rate from "
                f"{self.config.learning_rate:g}, and start again in another folder"
            )
        warm_up = (self.done + 1) / min(_WARM_UP, 1 + self.config.steps // 10)
        rate = self.config.learning_rate * min(
            warm_up, 1, 1.5 * (1 - self.done / self.config.steps)
        )
        for optimizer in self.optimizers:
            for group in optimizer.param_groups:
                group["lr"] = rate * group.get("boost", 1)
            optimizer.step()
            optimizer.zero_grad()
