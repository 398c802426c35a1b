"""The fuzzer's seeds and all it has found, so that neither needs atheris to stay true."""

import pytest

from fuzz import traces


@pytest.mark.parametrize("data", traces.SEEDS + traces.FINDINGS)
def test_the_readers_keep_their_rules(data):
    traces.check(data)
