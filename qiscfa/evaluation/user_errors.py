"""Turn an error in a user's method or metric into one line that says where it arose."""

import contextlib
import os
import sys
import sysconfig
import traceback
from collections.abc import Iterator

from qiscfa.demosaic.user import UserDemosaicker
from qiscfa.errors import InputError
from qiscfa.runtime.devices import is_out_of_memory

INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
FRAMEWORKS = tuple(sys.modules[name].__path__[0] + os.sep for name in ("qiscfa", "torch"))


class UserCodeError(InputError):
    """A user's `metric` raised an error with this `camera`, or else the camera's method did."""

    camera: str = ""
    metric: str | None = None


def is_users(subject: object) -> bool:
    """Whether a camera's method runs code that is not qiscfa's."""
    return isinstance(subject, UserDemosaicker) or not type(subject).__module__.startswith(
        "qiscfa."
    )


def describe_error(error: BaseException) -> str:
    """As in "KeyError: 'x' (mine.py, line 7, in forward)", the user's innermost frame."""
    frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
    outside = [frame for frame in frames if not frame.filename.startswith(FRAMEWORKS)]
    own = [frame for frame in outside if not frame.filename.startswith(INSTALLED)] or outside[:1]
    place = f" ({own[-1].filename}, line {own[-1].lineno}, in {own[-1].name})" if own else ""
    kind = "" if isinstance(error, InputError) else type(error).__name__
    return ": ".join(filter(None, [kind, str(error).strip().partition("\n")[0]])) + place


@contextlib.contextmanager
def naming_failed_method(picture: str) -> Iterator[None]:
    """For pictures that are made outside a run's scoring, such as "the color chart"."""
    try:
        yield
    except Exception as error:
        owners = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__))
        method = next((each for each in owners if isinstance(each, UserDemosaicker)), None)
        if method is None or is_out_of_memory(error):
            raise
        raise InputError(
            f"the method {method.label} failed on {picture}: {describe_error(error)}"
        ) from error
