import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from qiscfa import InputError, condat_atom, criteria, load_atom


def test_the_papers_atoms_and_gains():
    torch.testing.assert_close(condat_atom(), load_atom("condat"))
    for name, gains in {"condat-2x8": (0.866, 0.437), "condat-bright": (1.155, 1 / 3)}.items():
        atom = load_atom(name)
        assert (criteria.gamma_l(atom), criteria.gamma_c(atom)) == pytest.approx(gains, abs=1e-3)


@given(st.integers(3, 20), st.integers(1, 9), st.floats(0.1, 1.6))
def test_every_member_has_its_gain_on_one_carrier_and_touches_a_bound(period, carrier, gamma_l):
    carrier = 1 + carrier % ((period - 1) // 2)
    atom = condat_atom(period, carrier, gamma_l, dtype=torch.float64)
    torch.testing.assert_close(atom.sum(0), torch.full_like(atom[0], math.sqrt(3) * gamma_l))
    present = (torch.fft.fft2(atom).abs().sum(0) > 1e-9).nonzero().tolist()
    assert present == [[0, 0], [carrier, 1], [period - carrier, 1]]
    assert min(atom.min(), 1 - atom.max()) < 1e-9


def test_a_carrier_at_nyquist_is_refused():
    with pytest.raises(InputError, match="carrier"):
        condat_atom(4, 2)
