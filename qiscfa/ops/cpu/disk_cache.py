"""numba's cache of machine code, changed so that no fault of the disk can stop a kernel."""

import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching

_CHECKSUM_MARK = b"\nsha256:"
_COMPILING = "note: qiscfa is compiling its CPU kernels, which takes up to about 30 seconds."
_KEPT = "Later runs reuse them."
_NOT_KEPT = (
    "They cannot be stored, so every run compiles them; set the variable NUMBA_CACHE_DIR to a "
    "folder that you can write to."
)


def cache_for(function: Callable[..., Any]) -> Any:
    try:
        return _RepairingCache(function)
    except (RuntimeError, OSError):  # numba found no folder that it can write to.
        return _NoCache()


@functools.cache
def _say_once(message: str) -> None:
    # Logging writes to stderr by default. A warning would stop callers who make warnings errors.
    logging.getLogger("qiscfa").warning(message)


class _NoCache(caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _say_once(f"{_COMPILING} {_NOT_KEPT}")


class _RepairingCache(caching.FunctionCache):
    """An entry that cannot be read counts as absent, so it is compiled and stored again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):  # Unpickling damaged bytes can raise anything.
            if (compiled := super().load_overload(sig, target_context)) is not None:
                return compiled
        _say_once(f"{_COMPILING} {_KEPT}")
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            _say_once(f"note: qiscfa has compiled CPU kernels. {_NOT_KEPT}")
            # numba writes the index first, so it may now point to the code for other arguments.
            with contextlib.suppress(OSError):
                Path(self._cache_file._index_path).unlink()


class _CheckedFiles(caching.IndexDataCacheFile):
    """Damaged machine code would unpickle and then crash, so a checksum follows each pickle."""

    def _dump(self, obj: Any) -> bytes:
        content = super()._dump(obj)
        return content + _CHECKSUM_MARK + _checksum(content)

    def _load_data(self, name: str) -> Any:
        content, mark, stored = Path(self._data_path(name)).read_bytes().rpartition(_CHECKSUM_MARK)
        if mark and stored != _checksum(content):  # Files of earlier releases have no checksum.
            return None
        return super()._load_data(name)

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
