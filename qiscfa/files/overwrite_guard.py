"""Tell qiscfa's own files from a user's, so that a file which nobody named is never lost.

Pictures and pages end in a mark with a checksum, so one that was edited since is the user's too.
The other results of a run have their checksums in a folder beside them, and the remaining formats
are known by their header. The first release left no marks, so `_compat` has rules for its files.
"""

import contextlib
import hashlib
import os
import re
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from qiscfa.errors import InputError
from qiscfa.files.storage import PathLike, atomic_write, check_writable, write_bytes

Recognizer = Callable[[Path], bool]

_PNG_START = b"\x89PNG\r\n\x1a\n"
_PNG_END = b"\0\0\0\0IEND\xaeB`\x82"
SIGNATURE = b"written by qiscfa"
_HEAD_BYTES = 4096
_CHECKSUMS = ".checksums"


def check_overwritable(
    path: Path,
    kind: str | Recognizer | None = None,
    keep: Iterable[PathLike | None] = (),
    *,
    size: tuple[int, int] | None = None,
) -> None:
    """Refuse an output that the user did not name, if an input or another's file is there.

    `kind` says how to know a file of ours that has no mark. It is a function of the path, or
    "report", or "picture" with the width and height as `size`, or a figure: "atom figure",
    "chart figure", "exposure figure", "tradeoff figure", "sweep figure" or "comparison figure".
    """
    check_writable(path, keep=keep)
    if os.path.lexists(path) and not (is_marked(path) or _is_kind(path, kind, size)):
        raise InputError(
            f"will not replace {path}, which qiscfa did not write, or which an earlier --out "
            "named, or which was changed since; move it, or give another --out"
        )


def _is_kind(path: Path, kind: str | Recognizer | None, size: tuple[int, int] | None) -> bool:
    from qiscfa._compat import first_release_outputs

    if isinstance(kind, str):
        return first_release_outputs.is_output(path, kind, size)
    return kind is not None and kind(path)


@contextlib.contextmanager
def marked_output(path: Path, *, named: bool = False) -> Iterator[Path]:
    """Yield where to write a PNG or a page. It gets the mark unless the user `named` the file."""
    if named:
        yield path
        return
    with atomic_write(path) as scratch:
        try:
            yield scratch
        except InputError as error:
            raise InputError(str(error).replace(str(scratch), str(path))) from error
        content = scratch.read_bytes()
        is_png = content.startswith(_PNG_START)
        body = content.removesuffix(_PNG_END) if is_png else content
        scratch.write_bytes(body + _mark(body))


def is_marked(path: Path) -> bool:
    head = read_head(path)
    if not head.startswith((_PNG_START, b"<!")):
        return False
    content = path.read_bytes()
    body = content[: -len(_mark(head))]  # A mark's length depends on the format alone.
    return content[len(body) :] == _mark(body)


def _mark(body: bytes) -> bytes:
    """What follows `body`: a PNG's text chunk and its end, or an HTML comment."""
    text = b"%s, %08x" % (SIGNATURE, zlib.crc32(body))
    if not body.startswith(_PNG_START):
        return b"<!-- %s -->\n" % text
    data = b"Comment\0" + text
    chunk = b"tEXt" + data
    return struct.pack(">I", len(data)) + chunk + struct.pack(">I", zlib.crc32(chunk)) + _PNG_END


def write_recorded(path: Path, content: bytes) -> None:
    """Write a file that has no room for a mark, and its checksum as the name of an empty file.

    The checksum comes first and none is removed, so neither a kill nor a second writer can leave
    a file of ours without one.
    """
    write_bytes(_checksum_file(path, content), b"")
    write_bytes(path, content)


def is_recorded(path: Path) -> bool:
    return bool(read_head(path)) and _checksum_file(path, path.read_bytes()).exists()


def was_ever_recorded(path: Path) -> bool:
    return any(_checksum_file(path, b"").parent.glob("[!.]*"))


def _checksum_file(path: Path, content: bytes) -> Path:
    name = hashlib.blake2b(content, digest_size=8).hexdigest()
    return path.parent / _CHECKSUMS / path.name / name


def read_head(path: Path) -> bytes:
    """The start of a regular file that can be read, or else nothing."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_HEAD_BYTES)
    return b""


def has_format(path: Path, kind: str) -> bool:
    """Whether a JSON or safetensors file states that it is a qiscfa `kind`."""
    if path.suffix != ".safetensors":
        return re.search(rb'"format":\s*"qiscfa-%s"' % kind.encode(), read_head(path)) is not None
    import safetensors

    try:
        with safetensors.safe_open(path, framework="numpy") as file:
            return (file.metadata() or {}).get("format") == f"qiscfa-{kind}"
    except (OSError, safetensors.SafetensorError):
        return False
