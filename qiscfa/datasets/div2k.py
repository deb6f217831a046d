"""The DIV2K photographs (Agustsson and Timofte 2017), which are for academic research only."""

import http.client
import os
import re
import shutil
import tempfile
import urllib.error
import urllib.request
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from torch import Tensor
from torch.utils.data import Dataset

from qiscfa.errors import InputError, by_caller, check_name, first_few
from qiscfa.files.images import halved, read_image
from qiscfa.files.storage import PathLike
from qiscfa.runtime.progress import Track, untracked

_HOME = "https://data.vision.ee.ethz.ch/cvl/DIV2K"
_NUMBERS = {"valid": range(801, 901), "train": range(1, 801)}
_CHUNK = 2**20
# Only folders named with these words are searched: a folder of reduced or restored copies, such as
# LR/X2 or results, may hold files of the same names.
_USUAL_WORD = re.compile(r"div2k|hr|gt|train(ing)?|val(id|idation)?|data(sets?)?|images|archive")
_MAX_DEPTH = 4


class Div2k(Dataset[Any]):
    """The DIV2K photographs as a torch `Dataset` of images (3, H, W) in [0, 1].

    They are for academic research only. The variable QISCFA_DIV2K_URL names a mirror.

    Args:
        root: A folder that holds the images, `DIV2K_valid_HR` or `DIV2K_train_HR`, or its zip. They
            may lie deeper, in folders such as `DIV2K/DIV2K_valid_HR` or `DIV2K/val/HR`. The
            default is qiscfa in the user's cache: ~/.cache/qiscfa.
        split: "valid" (100 images) or "train" (800).
        download: Fetch the images into `root` if they are not there. Otherwise that is refused.
        halve: Halve each image's size with an antialiased bicubic filter.
        transform: A function that each image then passes through.
        track: Shows the download's progress. It takes the items, their number and a label, and
            yields the items.

    Attributes:
        paths: The images' files, as `evaluate` takes them.

    >>> for number in range(801, 901):  # Stand-ins, which save the download.
    ...     write_image(torch.rand(3, 8, 12), f"data/DIV2K_valid_HR/{number:04}.png")
    >>> images = Div2k("data", download=False)
    >>> len(images), images[0].shape
    (100, torch.Size([3, 4, 6]))
    """

    def __init__(
        self,
        root: PathLike | None = None,
        split: str = "valid",
        *,
        download: bool = True,
        halve: bool = True,
        transform: Callable[[Tensor], Any] | None = None,
        track: Track = untracked,
    ) -> None:
        split = check_name("DIV2K split", split, _NUMBERS)
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "qiscfa"
        names = [f"{number:04}.png" for number in _NUMBERS[split]]
        root = cache if root is None else Path(root)
        folder = _provide(root, f"DIV2K_{split}_HR", names, download, track)
        self.paths, self.halve, self.transform = [folder / each for each in names], halve, transform

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int) -> Any:
        image = read_image(self.paths[index])
        image = halved(image) if self.halve else image
        return image if self.transform is None else self.transform(image)


def _provide(root: Path, name: str, names: list[str], download: bool, track: Track) -> Path:
    """The folder with all the images `names`. They are found, or else extracted or downloaded."""
    missing = {
        folder: [each for each in names if not (folder / each).is_file()]
        for folder in _likely_folders(root, name)
    }
    fullest = min(missing, key=lambda folder: len(missing[folder]))
    if not missing[fullest]:
        return fullest
    for target in (folder / name for folder in missing):
        if target.with_suffix(".zip").is_file() and _is_vacant(target):
            _extract(target.with_suffix(".zip"), target, names)
            return target
    url = f"{os.environ.get('QISCFA_DIV2K_URL', _HOME).rstrip('/')}/{name}.zip"
    has_some = len(missing[fullest]) < len(names)
    if has_some or not _is_vacant(root / name):
        folder = fullest if has_some else root / name
        raise InputError(
            f"{folder} lacks {first_few(missing[fullest], 3)}; add the missing images from {url}, "
            f"or give {by_caller(command='--data-root', python='as the root')} a new folder to "
            "download the whole set into"
        )
    if not download:
        raise InputError(f"{root} holds neither {name} nor {name}.zip")
    _fetch(url, root / name, names, track)
    return root / name


def _likely_folders(root: Path, name: str) -> list[Path]:
    """`root` and the usual folders below it. Nearer ones come first, and `name` among those."""
    folders, level = [root], [root]
    for _ in range(_MAX_DEPTH):
        below = (path for folder in level for path in folder.glob("*/") if _is_usual(path.name))
        level = sorted(below, key=lambda path: (path.name != name, path))
        folders += level
    return folders


def _is_usual(folder_name: str) -> bool:
    return all(map(_USUAL_WORD.fullmatch, re.split(r"[-_ ]+", folder_name.lower())))


def _is_vacant(folder: Path) -> bool:
    return not folder.exists() or not any(folder.iterdir())


def _fetch(url: str, folder: Path, names: list[str], track: Track) -> None:
    partial = folder.with_suffix(".zip.part")
    try:
        partial.parent.mkdir(parents=True, exist_ok=True)
        _download(url, partial, track)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"cannot download {url}: {error}; the same command continues from there"
        ) from error
    try:
        _extract(partial, folder, names)
    except InputError:
        partial.unlink()  # Continuing a damaged file would never mend it.
        raise
    partial.unlink()


def _download(url: str, partial: Path, track: Track) -> None:
    have = partial.stat().st_size if partial.exists() else 0
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    try:
        response = urllib.request.urlopen(request, timeout=60)
    except urllib.error.HTTPError as error:
        if have and error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return  # Nothing was left to fetch.
        raise
    with (
        response,
        partial.open("ab" if response.status == http.HTTPStatus.PARTIAL_CONTENT else "wb") as file,
    ):
        expected = int(response.headers.get("Content-Length", 0))
        chunks = track(
            iter(lambda: response.read(_CHUNK), b""), -(-expected // _CHUNK), "DIV2K (MB)"
        )
        received = sum(map(file.write, chunks))
    if received < expected:
        raise ConnectionError(f"it stopped after {received:,} of {expected:,} bytes")


def _extract(archive: Path, folder: Path, names: list[str]) -> None:
    """Only the expected images are taken, each against its checksum, and all or none are kept."""
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
        staged = Path(scratch) / folder.name
        staged.mkdir()
        try:
            with zipfile.ZipFile(archive) as content:
                for name in names:
                    with (
                        content.open(f"{folder.name}/{name}") as source,
                        (staged / name).open("wb") as target,
                    ):
                        shutil.copyfileobj(source, target)
        except (zipfile.BadZipFile, zlib.error, KeyError, EOFError) as error:
            raise InputError(f"{archive} is not a whole DIV2K archive: {error}") from error
        if folder.exists():
            folder.rmdir()  # It is empty, and Windows renames nothing onto it.
        staged.rename(folder)
