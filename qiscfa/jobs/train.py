"""Train the network demosaicker, in a folder that resumes."""

import statistics
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from qiscfa.atoms.files import is_atom_by
from qiscfa.datasheets.atoms import note_mixed
from qiscfa.errors import InputError, check_integer
from qiscfa.evaluation.saturation import note_exposure
from qiscfa.files.images import find_images
from qiscfa.files.overwrite_guard import check_overwritable, has_format
from qiscfa.files.storage import PathLike, check_writable
from qiscfa.jobs.cameras import cfa_names
from qiscfa.options.camera import CameraOptions
from qiscfa.options.design import TrainOptions
from qiscfa.options.flags import as_path, split_keywords
from qiscfa.runtime.devices import choose_device
from qiscfa.runtime.distributed import ProcessGroup
from qiscfa.runtime.progress import Track, untracked
from qiscfa.training.trainer import ATOM_FILE, WEIGHTS_FILE, Trainer, TrainingConfig


def train_network(
    folder: PathLike, cfa: PathLike | None = None, *, track: Track = untracked, **flags: Any
) -> dict[str, Any]:
    """Train or fine-tune the network demosaicker in this process, as `qiscfa train` does.

    Args:
        folder: A folder of training images, or one image.
        cfa: A name, letters or a file. By default, each crop gets a random CFA.
        track: Shows progress: given (items, their number, a label), it yields the items.
        **flags: The command's flags, such as `preset="low-light"`, `steps=600` or
            `learn_cfa=True`. `out` is the folder for the weights and the checkpoint, by default
            out/train. The same call resumes from that checkpoint.

    Returns:
        What the command prints with `--json`: the path of the `weights` and, with `learn_cfa`, of
        the `atom`; `gain_over_wiener`, the mean gain in dB of the last `save_every` steps over
        the network's linear estimate, or None if no step was left to take; and `settings`.

    Raises:
        InputError: Also if `out` holds a run with other settings.

    >>> photo = sample_images()[0]
    >>> result = train_network(photo, "bayer", steps=1, batch_size=1, crop=24, out="tuned")
    >>> tuned = make_demosaicker("network", weights=result["weights"])
    >>> result["settings"]["steps"]
    1
    """
    device = choose_device(flags.pop("device", None))
    flags["cfa"] = None if cfa is None else cfa_names([cfa], ())[0]
    options, camera = split_keywords(flags, TrainOptions, CameraOptions)
    return TrainJob(as_path("folder", folder), options, camera, device, ProcessGroup()).run(track)


class TrainJob:
    """Making one checks the options and the output folder, and loads the checkpoint."""

    def __init__(
        self,
        folder: Path,
        options: TrainOptions,
        camera: CameraOptions,
        device: torch.device,
        group: ProcessGroup,
    ) -> None:
        check_integer("--save-every", options.save_every, 1)
        _check_output_folder(options)
        cfa = options.cfa or ("bayer" if options.learn_cfa else None)
        record = None if cfa is None else camera.settings().filters.record(cfa)
        if record is not None and record.shares and camera.datasheet is not None:
            raise InputError(
                f"{cfa} mixes the dyes {' '.join(record.shares)}, and training takes letters or "
                "a mix of R, G and B"
            )
        config = TrainingConfig(
            steps=options.steps,
            batch_size=options.batch_size,
            crop=options.crop,
            learning_rate=options.learning_rate,
            seed=options.seed,
            atom=None if record is None else record.atom.float(),
            letters=None if record is None else record.letters,
            mixes=record is not None and record.mixes,
            camera=camera.settings() if cfa or camera != CameraOptions() else None,
            learn_cfa=options.learn_cfa,
            from_scratch=options.from_scratch,
            weights=options.weights,
            mixed_precision=options.mixed_precision,
        )
        self.options = options
        self.trainer = Trainer(find_images(folder), options.out, config, device, group)
        if config.camera is not None and group.is_main:
            camera.note_changed_sensor()
            note_exposure({cfa or "a random CFA": self.trainer.camera(0)})
            if config.mixes_dyes:
                note_mixed(["the learned atom" if options.learn_cfa else str(cfa)])

    def run(
        self, track: Track, on_checkpoint: Callable[[int, float], None] | None = None
    ) -> dict[str, Any]:
        """`on_checkpoint` gets the step and the recent gain. Only the main process reports."""
        options, trainer = self.options, self.trainer
        if not trainer.group.is_main:
            track, on_checkpoint = untracked, None
        gains: deque[float] = deque(maxlen=options.save_every)
        steps_left = options.steps - trainer.done
        for gain in track(trainer.run(options.save_every), steps_left, "Training"):
            gains.append(gain)
            is_saved = trainer.done % options.save_every == 0 or trainer.done == options.steps
            if on_checkpoint and is_saved:
                on_checkpoint(trainer.done, statistics.fmean(gains))
        files = {"weights": str(options.out / WEIGHTS_FILE)}
        if options.learn_cfa:
            files["atom"] = str(options.out / ATOM_FILE)
        recent = statistics.fmean(gains) if gains else None
        return {**files, "gain_over_wiener": recent, "settings": trainer.settings}


def _check_output_folder(options: TrainOptions) -> None:
    """A checkpoint that is not qiscfa's is refused when it is read."""
    out, inputs = options.out, (options.cfa, options.weights)
    check_writable(out, folder=True)
    check_overwritable(out / WEIGHTS_FILE, lambda path: has_format(path, "network"), inputs)
    if options.learn_cfa:
        check_overwritable(out / ATOM_FILE, lambda path: is_atom_by(path, "train"), inputs)
