"""Keep each image's scores as they finish, so that a run can resume."""

import hashlib
import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qiscfa.errors import InputError
from qiscfa.evaluation.results import Scores
from qiscfa.storage import check_format, check_same_settings, read_bytes, read_json, write_bytes

FORMAT_VERSION = 1


class Store:
    """`run.json` holds the settings, and `scores/` one small file for each image."""

    def __init__(self, folder: Path, settings: Mapping[str, Any]) -> None:
        self.folder, self.settings = folder, settings
        if (header := folder / "run.json").exists():
            content = read_json(header)
            check_format(header, content, "run", FORMAT_VERSION)
            check_same_settings(folder, content.get("settings", {}), settings)

    def load(self, image: Path) -> Scores | None:
        """The stored scores, unless the image has changed since."""
        try:
            entry = read_json(self._file(image))
            return entry["scores"] if entry["stamp"] == self._stamp(image) else None
        except (InputError, KeyError, TypeError):
            return None

    def save(self, image: Path, scores: Scores) -> None:
        if not (header := self.folder / "run.json").exists():
            content = {"format": "qiscfa-run", "version": FORMAT_VERSION, "settings": self.settings}
            write_bytes(header, json.dumps(content, indent=2).encode())
        entry = {"image": image.name, "stamp": self._stamp(image), "scores": scores}
        write_bytes(self._file(image), json.dumps(entry).encode())

    def _file(self, image: Path) -> Path:
        name = hashlib.blake2b(bytes(image.resolve()), digest_size=10).hexdigest()
        return self.folder / "scores" / f"{name}.json"

    def _stamp(self, image: Path) -> list[int]:
        return [
            zlib.crc32(json.dumps(self.settings, sort_keys=True).encode()),
            zlib.crc32(read_bytes(image)),
        ]
