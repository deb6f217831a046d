"""What a sample of a cube's values shows of its layout. Each test may leave the question open.

Values that speak against photoncube's layout, (T, H, W / 8), give a warning and no refusal, since
some scene gives them too: moving horizontal bars are as still along the width as other scenes are
in time.
"""

import math

import numpy as np
from numpy import ndarray

from qiscfa.errors import warn_input
from qiscfa.files.lazy_arrays import Array, sample

_MIN_SAMPLES = 64  # So many ones, all in a byte's last bit, do not happen in a packed cube.
_MIN_CHANGES = 1000


def is_binary(values: ndarray) -> bool:
    """Zeros and ones, or black and white."""
    return bool(((values == 0) | (values == 1)).all()) or is_black_and_white(values)


def is_black_and_white(values: ndarray) -> bool:
    if values.dtype.kind != "u":
        return False
    white = np.iinfo(values.dtype).max
    return bool(values.max() == white and ((values == 0) | (values == white)).all())


def shows_packing(values: ndarray, time: int) -> bool | None:
    """Whether bytes hold eight pixels each. None if the values leave that open."""
    if values.max() <= 1:
        return False if np.count_nonzero(values) >= _MIN_SAMPLES else None
    uses_high_bits = ((values >= 32) & (values < 255)).any()
    return True if uses_high_bits and not _are_counts(np.moveaxis(values, time, 0)) else None


def _are_counts(pages: ndarray) -> bool:
    """From page to page, a count's low bits are a coin's toss while its high bits seldom change."""
    changes = pages[1:] ^ pages[:-1]
    if changes.size < _MIN_CHANGES:
        return False
    low, middle, high = (
        sum(np.count_nonzero(changes & bit) for bit in bits) / (2 * changes.size)
        for bits in ((1, 2), (4, 8), (64, 128))
    )
    # Packed under a CFA of period 2 or 4, the middle bits see the same filters as the high ones.
    return bool(low > 0.4 and high < 0.6 * min(low, middle))


def bits_share_a_pixel(pages: ndarray) -> bool:
    """Whether the 8 bits of each byte of `pages` (T, H, W) see one pixel, as if packed in time.

    Then the picture steps from byte to byte, and is flat within each. Products of the even and the
    odd pages' sums leave out the noise, whether the scene moves or not.
    """
    if len(pages) < 2 or pages.shape[2] < 2 or pages[0].size < _MIN_SAMPLES:
        return False
    even, odd = (
        np.stack([((half >> shift) & 1).mean(0) for shift in range(8)])  # (8, H, W)
        for half in (pages[::2], pages[1::2])
    )
    within = ((even - even.mean(0)) * (odd - odd.mean(0))).mean(0)
    steps = np.diff(even.mean(0)) * np.diff(odd.mean(0))
    # A chart's few edges may lie between bytes, so most columns have to show a step.
    between = np.quantile(steps.mean(0), 0.5, method="lower")
    if between <= max(4 * within.mean(), _error_margin(within), _error_margin(steps)):
        return False
    # Packed along the width, a smooth scene is nearly flat in a byte too. But there its slope from
    # one half of the byte to the other is half of the step to the next byte.
    bits = (even + odd) / 2
    slopes = bits[:4].mean(0) - bits[4:].mean(0)
    agreement = (slopes[:, 1:] + slopes[:, :-1]) / 2 * np.diff(bits.mean(0))
    return bool(abs(agreement.mean()) + _error_margin(agreement) < steps.mean() / 4)


def _error_margin(values: ndarray) -> float:
    """Three standard errors of the mean of `values`."""
    return 3 * float(values.std()) / math.sqrt(values.size)


def unevenness(values: ndarray) -> list[float]:
    """For each axis, how far the means of its slices differ, in deviations of what noise gives."""
    if values.dtype == np.uint8:  # Whole numbers are many times as fast, and cubes are large.
        total = np.min_scalar_type(255 * values.size)
        squares = int(np.square(values, dtype=np.uint16).sum(dtype=np.uint64))
        noise = (squares * values.size - int(values.sum(dtype=total)) ** 2) / values.size**2
    else:
        values, total = np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0), np.dtype("f8")
        noise = float(values.var(dtype=total))
    scores = []
    for axis, length in enumerate(values.shape):
        if length < 2 or not noise:
            scores.append(math.nan)
            continue
        others = tuple(other for other in range(values.ndim) if other != axis)
        ratio = values.sum(others, total).var(ddof=1) / (values.size / length) / noise
        # The cube root of a chi-square over its degrees of freedom is nearly normal.
        variance = 2 / (9 * (length - 1))
        scores.append((ratio ** (1 / 3) - 1 + variance) / math.sqrt(variance))
    return scores


def still_axis(scores: list[float]) -> int | None:
    """The one axis along which nothing changes while a scene shows along the others: time."""
    still = [axis for axis, score in enumerate(scores) if score < 3]
    changing = [axis for axis, score in enumerate(scores) if score > 5]
    return still[0] if len(still) == 1 and len(changing) == len(scores) - 1 else None


def note_if_time_is_last(title: str, array: Array) -> None:
    values, (first, middle, last) = sample(array), array.shape
    # The sum of a byte's bits varies with the scene wherever the bytes are packed.
    if still_axis(unevenness(np.bitwise_count(values))) != 2:
        return
    other = f"{last} frames of {first}x{middle * 8} (--axes hwt --packed-axis w)"
    in_time = f"{last * 8} frames of {first}x{middle} (--axes hwt --packed-axis t)"
    is_in_time = bits_share_a_pixel(np.moveaxis(values, 2, 0))
    likelier, rest = (in_time, other) if is_in_time else (other, in_time)
    warn_input(
        f"{title} was read as {first} frames of {middle}x{last * 8} (--axes thw), but it is still "
        f"along its last axis alone, so it may be {likelier}, or {rest}"
    )


def note_if_packed_in_time(title: str, array: Array) -> None:
    first, middle, last = array.shape
    if bits_share_a_pixel(sample(array)):
        warn_input(
            f"{title} was read as {first} frames of {middle}x{last * 8} (--packed-axis w), but a "
            f"byte's bits all look like one pixel, so it may be {first * 8} frames of "
            f"{middle}x{last} (--packed-axis t)"
        )
