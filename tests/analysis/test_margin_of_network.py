"""`margin` takes a scikit-rf Network, as it takes other samples."""

import numpy as np
import pytest

import controlmr as mr


def test_margin_of_a_network():
    skrf = pytest.importorskip("skrf")
    omega = np.geomspace(0.1, 10, 200)
    frequency = skrf.Frequency.from_f(omega / (2 * np.pi), unit="Hz")
    gm, _, wcg, _ = mr.margin(skrf.Network(frequency=frequency, s=2 / (1j * omega + 1) ** 3))
    assert (gm, wcg) == pytest.approx((4, np.sqrt(3)), rel=1e-6)
