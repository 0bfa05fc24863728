import numpy as np
import pytest

from tests.samples import make_frame

SIZES = (9, 12, 14, 20, 25, 31, 40, 90)


@pytest.fixture
def data():
    """Eight shuffled clusters, with a second outcome, a binary one, a count and an instrument."""
    frame, rng = make_frame(SIZES), np.random.default_rng(1)
    noise = rng.normal(size=(4, len(frame)))
    return frame.assign(
        y2=0.6 * frame.y + 0.2 * frame.b + noise[0],
        y3=noise[1] + 0.15 * frame.a,
        yes=1 * (frame.y + noise[2] > frame.y.median()),
        count=rng.poisson(np.exp(0.3 * frame.a)),
        z=frame.a + 0.3 * noise[3],
        times=rng.integers(1, 4, len(frame)),
    )
