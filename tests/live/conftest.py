import logging

import pytest

from tests.brokers import client, mosquitto

__all__ = ["client", "mosquitto"]


@pytest.fixture
def log(caplog):
    """What a gateway or client in this process logs, as `log.text`."""
    caplog.set_level(logging.INFO, "twi")
    return caplog
