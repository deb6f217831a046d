"""Keep each image's scores as they finish, so that a run can resume."""

import hashlib
import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qiscfa.errors import InputError
from qiscfa.evaluation.results import Scores
from qiscfa.files.spectral.find import scene_content
from qiscfa.files.storage import (
    check_format,
    check_same_settings,
    read_json,
    write_bytes,
)

FORMAT_VERSION = 1
# Raise this when the same settings come to give other scores: other pixels, draws or methods.
SCORING_REVISION = 4
_UNRECORDED_REVISION = 1


class ScoreStore:
    """`run.json` holds the settings, and `scores/` one small file for each image.

    `fingerprints` are those of the cameras' tensors. A folder is `outdated` if it was written under
    another scoring revision. Each revision has its own files, and never reads another's.
    """

    def __init__(
        self, folder: Path, settings: Mapping[str, Any], fingerprints: Mapping[str, str]
    ) -> None:
        self.folder, self.settings = folder, {**settings, **fingerprints}
        self.outdated = self._has_header = False
        if (header := folder / "run.json").exists():
            content = read_json(header)
            check_format(header, content, "run", FORMAT_VERSION)
            self.outdated = content.get("scoring", _UNRECORDED_REVISION) != SCORING_REVISION
            self._has_header = not self.outdated
            stored = content.get("settings", {})
            if self.outdated:  # Another release may hold other tensors for the same camera.
                stored = {**stored, **fingerprints}
            check_same_settings(folder, stored, self.settings)
            if not self.outdated:  # The stored scores are stamped with the settings as stored.
                self.settings = stored

    def load(self, image: Path) -> Scores | None:
        """The stored scores, unless the image has changed since."""
        try:
            entry = read_json(self._file(image))
            return entry["scores"] if entry["stamp"] == self._stamp(image) else None
        except (InputError, KeyError, TypeError):
            return None

    def save(self, image: Path, scores: Scores) -> None:
        if not self._has_header:
            header = {
                "format": "qiscfa-run",
                "version": FORMAT_VERSION,
                "scoring": SCORING_REVISION,
                "settings": self.settings,
            }
            write_bytes(self.folder / "run.json", json.dumps(header, indent=2).encode())
            self._has_header = True
        entry = {"image": image.name, "stamp": self._stamp(image), "scores": scores}
        write_bytes(self._file(image), json.dumps(entry).encode())

    def _file(self, image: Path) -> Path:
        name = hashlib.blake2b(bytes(image.resolve()), digest_size=10).hexdigest()
        return self.folder / "scores" / f"{name}-r{SCORING_REVISION}.json"

    def _stamp(self, image: Path) -> list[int]:
        content = 0
        for block in scene_content(image):
            content = zlib.crc32(block, content)
        return [zlib.crc32(json.dumps(self.settings, sort_keys=True).encode()), content]
