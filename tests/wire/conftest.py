import pytest

from tests.wire.support import ENCODERS


@pytest.fixture(params=ENCODERS)
def pack(request):
    """Encode a payload as a sensor would, with none of our code."""
    return ENCODERS[request.param]
