"""A run's folder: what may be replaced there, and `run.json`, by which the run grows."""

import contextlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from torch import nn

from qiscfa.camera import Camera
from qiscfa.demosaic.methods import method_options
from qiscfa.errors import InputError, warn_input
from qiscfa.evaluation import store
from qiscfa.evaluation.fingerprints import fingerprints
from qiscfa.evaluation.misalignment import aligned_label
from qiscfa.evaluation.results import Candidate
from qiscfa.evaluation.store import ScoreStore, digest
from qiscfa.evaluation.summary import as_csv
from qiscfa.evaluation.user_errors import UserCodeError
from qiscfa.files.overwrite_guard import (
    check_overwritable,
    has_format,
    is_recorded,
    was_ever_recorded,
)
from qiscfa.files.storage import (
    PathLike,
    check_format,
    check_same_settings,
    check_writable,
    decisive_settings,
    read_json,
    write_bytes,
)
from qiscfa.jobs.run_contents import GROWING_SETTINGS, RunContents
from qiscfa.metrics.user import UserMetric
from qiscfa.options.methods import MethodOptions

FORMAT_VERSION = 2
_UNRECORDED_REVISION = 1

# By subject, such as "method wiener", and then by part, such as "weights".
Fingerprints = dict[str, dict[str, Any]]


def check_run_folder(out: Path, names: Iterable[str], inputs: Sequence[PathLike | None]) -> None:
    """Refuse, before any scoring, if writing the files `names` would replace another's file."""
    check_writable(out / "scores", folder=True)
    for name in names:
        if re.fullmatch(r"sweep-\w+\.png", name):
            check_overwritable(out / name, "sweep figure", inputs)
        else:
            check_overwritable(out / name, "report" if name == "report.html" else _is_own, inputs)


def _is_own(path: Path) -> bool:
    """Earlier releases kept no checksums, but their table must still match their results."""
    if was_ever_recorded(path):
        return is_recorded(path)
    if path.name == "results.csv":
        with contextlib.suppress(InputError, OSError, KeyError, TypeError, AttributeError):
            return path.read_bytes() == as_csv(read_json(path.with_suffix(".json"))["images"])
    return path.name == "results.json" and has_format(path, "results")


class RunRecord:
    """`run.json`: the settings that all scores share, the run's `contents`, and fingerprints.

    A folder is `outdated` if it was written under an earlier scoring revision.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._file = folder, folder / "run.json"
        self._settings: dict[str, Any] = {}
        self._fingerprints: Fingerprints = {}
        self._read()

    def _read(self) -> None:
        self.contents, self.outdated = RunContents(), False
        self._stored_settings: dict[str, Any] | None = None
        self._stored_fingerprints: Fingerprints = {}
        if not self._file.exists():
            return
        header = read_json(self._file)
        version = check_format(self._file, header, "run", FORMAT_VERSION)
        try:
            revision = int(header.get("scoring", _UNRECORDED_REVISION))
            self.outdated = version == 1 or revision != store.SCORING_REVISION
            self._stored_settings = _shared(header["settings"])
            if version == 1:
                self.contents = RunContents.from_first_format(header["settings"])
            else:
                self.contents = RunContents.from_json(header["contents"])
            if not self.outdated:  # Another release may hold other tensors for the same camera.
                self._stored_fingerprints = {k: dict(v) for k, v in header["fingerprints"].items()}
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{self._file} is damaged ({type(error).__name__}: {error}); rename it and repeat "
                "the whole command, which finds the stored scores again"
            ) from error
        if revision > store.SCORING_REVISION:
            raise InputError(
                f"{self.folder} holds scores of scoring revision {revision}, and this qiscfa has "
                f"revision {store.SCORING_REVISION}; upgrade qiscfa, or use another folder"
            )

    def check_settings(self, settings: Mapping[str, Any]) -> None:
        """Refuse other settings than the run's. They may still lack the folder of the images."""
        self._settings = _shared(settings)
        if (stored := self._stored_settings) is not None:
            folder = {"folder": stored.get("folder")}
            check_same_settings(self.folder, stored, folder | self._settings)

    def open_store(
        self,
        root: Path,
        candidates: Sequence[Candidate],
        misaligned: Iterable[str],
        methods: MethodOptions,
        metrics: Sequence[UserMetric],
    ) -> ScoreStore:
        """Refuse whatever has changed under its name, or else give the stored scores.

        `misaligned` names the misaligned copies of the candidates' cameras.
        """
        self.check_settings({**self._settings, "folder": str(root.resolve())})
        found = self._fingerprints
        for each in candidates:
            if (cfa := f"CFA {each.cfa}") not in found:
                found[cfa] = {"atom": _tensors(each.camera.mosaic)}
            if (method := f"method {each.demosaic}") not in found:
                found[method] = _method_fingerprints(each, methods)
        found |= {f"metric {name}": fingerprints(name.function) for name in metrics}
        self._check_fingerprints()

        shared = {k: v for k, v in decisive_settings(self._settings).items() if v is not None}
        cameras = {}
        for each in candidates:
            parts = found[f"CFA {each.cfa}"], found[f"method {each.demosaic}"]
            cameras[each.label] = digest([shared, *parts, _other_stages(each.camera)])
        cameras |= {name: cameras[aligned_label(name)] for name in misaligned}
        by_metric = {str(name): digest(found[f"metric {name}"]) for name in metrics}
        return ScoreStore(self.folder, cameras, by_metric, before_saving=self.write)

    def finish(self, contents: RunContents) -> None:
        """Record what the results now show, and say what they leave out."""
        self.write(contents)
        if left_out := self.contents.missing_from(contents):
            warn_input(
                f"the tables, figures and report now leave out {', '.join(left_out)}, whose "
                f"scores stay in the folder {self.folder}; to show them, add their flags to this "
                "command, since your own code and files that have moved are not remembered"
            )

    def note_if_outdated(self) -> None:
        if self.outdated:
            warn_input(
                f"{self.folder} was written by a release that scored differently, so every image "
                f"is scored again; the earlier scores stay in {self.folder / 'scores'}"
            )

    def _check_fingerprints(self) -> None:
        for subject, parts in self._fingerprints.items():
            stored = self._stored_fingerprints.get(subject, parts)
            if changed := [key for key in {**stored, **parts} if stored.get(key) != parts.get(key)]:
                raise InputError(_conflict(self.folder, subject, changed, stored, parts))

    def write(self, contents: RunContents | None = None, without: str | None = None) -> None:
        """Add to the record as it is now, for another command may have written meanwhile.

        `contents` are given once they are scored, so that an abandoned step binds no later one.
        The subject `without` loses its fingerprints.
        """
        self._read()
        self.check_settings(self._settings)
        self._check_fingerprints()
        known = self._stored_fingerprints | self._fingerprints
        header = {
            "format": "qiscfa-run",
            "version": FORMAT_VERSION,
            "scoring": store.SCORING_REVISION,
            "settings": self._settings,
            "contents": (self.contents.grown_by(contents) if contents else self.contents).to_json(),
            "fingerprints": {key: known[key] for key in sorted(known) if key != without},
        }
        write_bytes(self._file, json.dumps(header, indent=2).encode())

    @contextlib.contextmanager
    def allowing_repair(self, candidates: Sequence[Candidate]) -> Iterator[None]:
        """Code that fails may be changed. Its own scores are then made again, and no others."""
        try:
            yield
        except UserCodeError as error:
            methods = {each.label: each.demosaic for each in candidates}
            method = methods.get(error.camera) or methods[aligned_label(error.camera)]
            if self._file.exists():
                self.write(without=f"metric {error.metric}" if error.metric else f"method {method}")
            raise


def _shared(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The first format kept its fingerprints among the settings."""
    return {
        key: value
        for key, value in settings.items()
        if key not in GROWING_SETTINGS and not key.startswith("the atom or weights of ")
    }


def _tensors(module: nn.Module) -> str:
    return fingerprints(module.state_dict())["weights"]


def _other_stages(camera: Camera) -> list[str]:
    return [_tensors(stage) for stage in camera.children() if stage is not camera.demosaic]


def _method_fingerprints(candidate: Candidate, methods: MethodOptions) -> dict[str, Any]:
    """A file that an option names counts by the tensors that it gave, and so may be moved."""
    method = methods.by_label[candidate.demosaic]
    if not isinstance(method, str):
        return dict(fingerprints(method))
    given = {key: v for key, v in methods.given().items() if isinstance(v, int | float)}
    options = {f"--{key}": value for key, value in given.items() if key in method_options(method)}
    return {"--demosaic": method, **options, "weights": _tensors(candidate.camera.demosaic)}


def _conflict(
    folder: Path,
    subject: str,
    changed: Sequence[str],
    stored: Mapping[str, Any],
    now: Mapping[str, Any],
) -> str:
    advice = "give it another label, or use another folder"
    if (option := min(changed)).startswith("--") and "code" not in changed:
        there, here = (parts.get(option, "the default") for parts in (stored, now))
        difference = f"{option} of the {subject} is {there} there and {here} here"
        if option != "--demosaic":  # An option serves all methods, so a label would not help.
            advice = "use another folder"
    else:
        parts = " and ".join(part for part in changed if not part.startswith("--"))
        difference = f"the {parts} of the {subject} changed"
        if "--demosaic" in stored and "--demosaic" in now:
            advice = "use another folder"
    return f"{folder} holds a run with other settings: {difference}; {advice}"
