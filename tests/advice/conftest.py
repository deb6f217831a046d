"""These tests follow the advice of messages, and check the result."""

import contextlib
import re
import warnings

import pytest

import qiscfa
from qiscfa import InputError, InputWarning


@pytest.fixture(autouse=True)
def _beside_a_photograph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    photo = qiscfa.read_image(qiscfa.sample_images()[0])
    qiscfa.write_image(photo[:, 100:148, 160:208], "in/a.png")


@pytest.fixture
def advises():
    """A context in which an error or a warning must have these words."""

    @contextlib.contextmanager
    def context(words):
        with (
            warnings.catch_warnings(action="error", category=InputWarning),
            pytest.raises((InputError, InputWarning), match=re.escape(words)) as caught,
        ):
            yield caught

    return context
