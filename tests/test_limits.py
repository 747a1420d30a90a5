"""What lies within the stated limits runs, and what lies beyond them is refused."""

import pytest

import neuroverdict as nv
from neuroverdict.base.stream import Chunk, Marker
from tests.cohorts import messages
from tests.signals import Scripted, make_info, noise


def received(channels=4, sfreq=4000.0, characters=1, markers=1):
    info = make_info(sfreq, [f"E{number}" for number in range(channels)])
    script = [
        *(Marker(at, "x" * characters) for at in range(markers)),
        Chunk(noise(2100, channels)),
    ]
    status = messages(Scripted(info, script), kind=nv.Status)[-1]
    return status.samples.received, sum(status.markers.values())


@pytest.mark.parametrize(
    ("quantity", "most"),
    [
        pytest.param("channels", 4096, marks=pytest.mark.slow),
        ("sfreq", 100_000),
        ("characters", 4096),
        ("markers", 2000),
    ],
)
def test_each_limit_is_reached_and_not_passed(quantity, most):
    assert received(**{quantity: most}) == (2100, most if quantity == "markers" else 1)
    with pytest.raises(nv.InputError, match=str(most)):
        received(**{quantity: most + 1})
