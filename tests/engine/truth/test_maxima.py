import numpy as np
import pytest
from scipy.ndimage import maximum_filter1d

from rsa_sim.engine.truth import maxima


def columns(length):
    draw = np.random.default_rng(length)
    rising = np.arange(length, dtype=np.int32)
    yield from ((draw.random(length), -np.inf), (draw.random(length), 0.999))
    yield from ((rising - length, -1), (length // 2 - rising, -1), (rising, 1), (-rising, -length))


@pytest.mark.parametrize("length", [1, 2, 255, 256, 257, 1024, 5000, 8193, 16_384, 16_400, 40_001])
def test_maxima_equal_scipys(length):
    for p, beyond in columns(length):
        for width in (0, 1, 6, 255, 256, 270, 271, 272, 4200, 20_000, length - 1, length):
            size, origin = width + 1, -((width + 1) // 2)
            expected = maximum_filter1d(p, size, mode="constant", cval=beyond, origin=origin)
            assert np.array_equal(maxima.within(p, width, beyond), expected)
        assert np.array_equal(maxima.from_here_on(p, beyond), expected)
        assert np.array_equal(maxima.from_here_on(-p, -beyond, np.minimum), -expected)
        assert np.array_equal(maxima.within(p, 1_000_000_000, beyond), expected)
