"""What every reader is asked, and what it returns."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field

from numpy import ndarray
from torch import Tensor

from qiscfa.atoms.files import AtomRecord
from qiscfa.options.recording import FileOptions
from qiscfa.presets import Settings


@dataclass(frozen=True)
class Request:
    """What the user says of a recording.

    `top` is the highest level of one frame, `frames` the number of frames that each stored page
    sums, and `layers` the CFA's readings a pixel. If the file is one of several that make a cube,
    `pages_before` is the length of those before it. A reader leaves its file in `open_files`, so
    that the frames can be read again after it returns. Unless the caller `needs_sum`, a cube's
    reader may sum its first page alone.
    """

    flags: FileOptions
    top: int = 1
    frames: int | None = None
    layers: int = 1
    pages_before: int | None = None
    needs_sum: bool = True
    open_files: ExitStack = field(default_factory=ExitStack, compare=False)

    @property
    def is_part(self) -> bool:
        return self.pages_before is not None


@dataclass(frozen=True)
class StoredCamera:
    """The camera that simulated a cube. Unless it saw `linear` light, it saw sRGB's values.

    A `datasheet`'s camera is stored whole, so that the file is not needed again: in words, as its
    dyes' `weights` (3, M, N) on linear sRGB, and as its lens's `psf` unless that is a box.
    """

    cfa: str
    record: AtomRecord
    settings: Settings
    linear: bool
    datasheet: str | None = None
    weights: Tensor | None = None
    psf: Tensor | None = None

    def is_like(self, other: "StoredCamera") -> bool:
        def values(camera: StoredCamera) -> list[object]:
            tensors = camera.record.atom, camera.weights, camera.psf
            numbers = [None if each is None else each.tolist() for each in tensors]
            return [camera.settings, camera.linear, *numbers]

        return values(self) == values(other)


@dataclass(frozen=True)
class Recording:
    """`values` (S, H, W) are readings, and the rest is what the file says about them.

    A photon cube's are sums over `frames` frames. If they are `scaled`, black is 0 and white is 1.
    A file without a header `needs_levels`: a flag must say whether it holds counts or linear
    values. `letters` spell the CFA. `matrix` maps balanced colors to linear sRGB. After
    demosaicking, the picture is stretched by `pixel_aspect`, a pixel's width over its height, and
    set upright from its EXIF `orientation`. `layout` says in a few words how the file was read.

    `white` is the level that the file states for values that are not scaled. A cube's file holds
    `pages` pages, summed or not, which are `binary` if each is a single frame of one bit. The
    values sum the pages in `span`. While the file is open, `sum_pages` sums any part of that range.
    """

    name: str
    values: ndarray
    frames: int | None = None
    scaled: bool = False
    needs_levels: bool = False
    letters: str | None = None
    white_balance: tuple[float, ...] = (1.0, 1.0, 1.0)
    matrix: ndarray | None = None
    orientation: int = 1
    pixel_aspect: float = 1.0
    layout: str = ""
    white: float | None = None
    pages: int = 1
    binary: bool = False
    camera: StoredCamera | None = None
    span: range = range(1)
    sum_pages: Callable[[range], ndarray] | None = None
