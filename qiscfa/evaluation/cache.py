"""Keep prepared images on disk, so that a later run decodes nothing."""

import importlib.metadata
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import safetensors
import torch
import xxhash
from torch import Tensor

from qiscfa.errors import InputError
from qiscfa.evaluation.config import ScoringConfig, pixel_checksum
from qiscfa.files import images
from qiscfa.files.spectral.find import scene_content
from qiscfa.files.storage import PathLike, check_format, check_writable
from qiscfa.files.tensor_files import save_tensors
from qiscfa.ops.cpu.buffers import empty
from qiscfa.runtime.uploads import as_levels

FORMAT_VERSION = 1
_KIND = "prepared-image"
# Their releases may round differently.
_READERS = ("pillow", "imagecodecs", "tifffile", "openexr", "torch")
_WHITE = np.float32(255)


class CacheError(InputError):
    """The cache cannot be written. That stops a run, whereas a bad image is only skipped."""


class _Prepared(NamedTuple):
    pixels: Tensor
    checksum: int
    remarks: tuple[str, ...]


class ImageCache:
    """One safetensors file for each image, named by a digest of all that its pixels depend on."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        if not self.folder.is_dir():  # A full cache may be read-only.
            check_writable(folder, folder=True)
        versions = [importlib.metadata.version(package) for package in _READERS]
        instructions = torch.backends.cpu.get_cpu_capability()
        self._readers = [FORMAT_VERSION, images.READER_REVISION, *versions, instructions]

    def prepare(
        self, path: Path, config: ScoringConfig, as_stored: bool = False
    ) -> tuple[Tensor, int]:
        """The prepared pixels and their `pixel_checksum`. A missing or damaged entry is made.

        The pixels are float32, but an entry that is read `as_stored` may give eight-bit levels.
        """
        entry = self._entry(path, config)
        if (prepared := _read(entry, as_stored)) is None:
            pixels, remarks = config.prepare_quietly(path)
            prepared = _Prepared(pixels, pixel_checksum(pixels), remarks)
            if self._entry(path, config) == entry:  # Or else the file changed meanwhile.
                _write(entry, prepared)
        images.note_remarks(path, prepared.remarks)
        return prepared.pixels, prepared.checksum

    def _entry(self, path: Path, config: ScoringConfig) -> Path:
        recipe = json.dumps([self._readers, config.preparation()])
        digest = xxhash.xxh3_128(recipe.encode())
        for block in scene_content(path):
            digest.update(block)
        return self.folder / f"{digest.hexdigest()}.safetensors"


def _read(entry: Path, as_stored: bool) -> _Prepared | None:
    try:
        with safetensors.safe_open(entry, framework="pt") as file:
            header = file.metadata()
            check_format(entry, header, _KIND, FORMAT_VERSION)
            stored, checksum = file.get_tensor("pixels"), int(header["checksum"])
        if header["seal"] != _digest(entry, stored, checksum, header["remarks"]):
            return None
    except (OSError, ValueError, KeyError, TypeError, safetensors.SafetensorError):
        return None
    # `stored` may be a map of the file, and the pixels need memory of their own.
    pixels = stored.clone() if as_stored else _as_float32(stored)
    return _Prepared(pixels, checksum, tuple(header["remarks"].splitlines()))


def _write(entry: Path, prepared: _Prepared) -> None:
    stored, remarks = as_levels(prepared.pixels, [255]).values, "\n".join(prepared.remarks)
    seal = _digest(entry, stored, prepared.checksum, remarks)
    notes = {"checksum": str(prepared.checksum), "remarks": remarks, "seal": seal}
    try:
        save_tensors(entry, {"pixels": stored}, _KIND, FORMAT_VERSION, **notes)
    except InputError as error:
        raise CacheError(str(error)) from error


def _digest(entry: Path, stored: Tensor, checksum: int, remarks: str) -> str:
    """A digest of a whole entry, which reveals damage, or a file that was renamed."""
    header = f"{entry.name} {stored.dtype} {[*stored.shape]} {checksum} {remarks}"
    digest = xxhash.xxh3_128(header.encode())
    digest.update(stored.numpy().data)
    return digest.hexdigest()


def _as_float32(stored: Tensor) -> Tensor:
    values = stored.numpy()
    white = _WHITE if values.dtype == np.uint8 else np.float32(1)
    return torch.from_numpy(np.divide(values, white, out=empty(values.shape)))
