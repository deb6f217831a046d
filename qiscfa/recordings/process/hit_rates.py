"""Turn hit rates, which many SPAD cameras store in place of counts, back into counts."""

import dataclasses
import math

import numpy as np
from torch import Tensor

from qiscfa.errors import InputError, check_number, warn_input
from qiscfa.options.recording import FileOptions
from qiscfa.recordings.read.types import Recording

_USUAL_SCALES = (1, 255, 65535)  # What stands for a hit in every frame.
_FLOAT_ERROR = 1e-3  # Of the scale. It allows for half precision, and for three decimals.
_TELLING_LEVELS = 3  # Fewer different values lie on a rate's steps by chance.
_NOTED_ERROR = 1.1  # Two readings that differ by less than this factor need no note.


def highest_of_a_page(files: FileOptions, frames: int | None) -> int | None:
    """What a reader takes for the number of frames in a page, since that bounds its values."""
    if files.hit_rate is None:
        return frames
    if frames is None or files.white_level is not None:
        raise InputError("--hit-rate needs --frames, and cannot be combined with --white-level")
    return math.ceil(check_number("--hit-rate", files.hit_rate, positive=True))


def with_stated_rates(recording: Recording, files: FileOptions, frames: int | None) -> Recording:
    """Under --hit-rate, the values become shares of 1, and a cube gets its true frame count."""
    page = highest_of_a_page(files, frames)
    if files.hit_rate is None or page is None or frames is None:
        return recording
    if recording.scaled or recording.binary:
        kind = "a camera's raw file" if recording.scaled else "a cube of binary frames"
        raise InputError(f"{recording.name} is {kind}, so leave out --hit-rate and --frames")
    pages = (recording.frames or page) // page
    rates = recording.values / (pages * files.hit_rate)
    if rates.max() > 1 + _FLOAT_ERROR or rates.min() < 0:
        raise InputError(
            f"{recording.name} holds values from {recording.values.min() / pages:g} to "
            f"{recording.values.max() / pages:g}, but --hit-rate allows 0 to {files.hit_rate:g}"
        )
    total = recording.frames and pages * frames
    return dataclasses.replace(recording, values=np.minimum(rates, 1), frames=total)


def rate_scale(recording: Recording, values: Tensor, most: int, is_stated: bool) -> float | None:
    """The value of a hit in every frame, if `values` can only be hit rates; None for counts.

    `most` is the highest count, and `is_stated` whether --frames gave it. Values that may be
    counts are taken for counts.
    """
    name, high = recording.name, float(values.max())
    are_fractions = high <= 1 < most and bool((values % 1).any())
    scale = recording.white or next((each for each in _USUAL_SCALES if each >= high), None)
    if recording.white is None and recording.values.dtype in (np.uint8, np.uint16):
        scale = scale and max(255, scale)
    if scale is not None and is_stated and (are_fractions or high > most):
        if _lie_on_steps(values, scale, most):
            warn_input(
                f"{name} is read as hit rates, with {scale:g} for a hit in every frame; "
                f"--hit-rate {scale:g} states that"
            )
            return scale
    elif scale is not None and high <= most and _may_be_rates(recording, values, scale, most):
        frames = "" if is_stated else " and its --frames"
        warn_input(
            f"{name} is read as counts; if {scale:g} stands for a hit in every frame, give "
            f"--hit-rate {scale:g}{frames}"
        )
    if are_fractions:
        raise InputError(
            f"{name} holds fractions, not counts; give --hit-rate 1 and --frames if they are hit "
            "rates, or --white-level 1 if they are linear in light"
        )
    return None


def _may_be_rates(recording: Recording, values: Tensor, scale: float, most: int) -> bool:
    if recording.values.dtype == np.uint8 and most > _NOTED_ERROR * scale:
        return True  # A byte cannot hold every count.
    has_gaps = scale >= 2 * most and _lie_on_steps(values, scale, most)
    return has_gaps and len(values.unique()) >= _TELLING_LEVELS


def _lie_on_steps(values: Tensor, scale: float, most: int) -> bool:
    """Whether every value is a count times `scale / most`: exact, rounded or rounded down."""
    levels, step = values.unique().double(), scale / most
    if scale == 1 or (levels % 1).any():
        return bool(((levels / step).round() * step - levels).abs().max() <= _FLOAT_ERROR * scale)
    rounded = ((levels / step).round() * step - levels).abs() <= 0.5 + 1e-9
    rounded_down = (levels / step - 1e-9).ceil() * step - levels < 1 - 1e-9
    return bool(rounded.all() or rounded_down.all())


def to_counts(rates: Tensor, most: int, scale: float) -> Tensor:
    """Counts from `rates` in [0, 1]. They are whole if only the file's rounding says otherwise."""
    counts, error = rates * most, most * (_FLOAT_ERROR if scale == 1 else 1 / scale)
    is_rounding = error <= 0.5 and (counts - counts.round()).abs().max() <= error
    return counts.round() if is_rounding else counts
