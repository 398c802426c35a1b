"""The usefulness, simultaneity and causal-order gates, and the ways to feed them.

The names that need MQTT or read files are imported on first use, so the core alone loads quickly.
"""

import importlib
from typing import TYPE_CHECKING

from gate._core.machine import Gate
from gate._core.records import Bundle, Delivery, Drop, Message
from gate._core.settings import Limits, Path, Settings
from gate._durations import duration
from gate._errors import InputError

__all__ = [
    "Broker",
    "BrokerError",
    "Bundle",
    "Delivery",
    "Drop",
    "Gate",
    "Gateway",
    "InputError",
    "Limits",
    "Message",
    "Path",
    "Sensor",
    "Settings",
    "Trace",
    "bundles",
    "duration",
    "embedded_broker",
    "play",
    "replay",
]

if TYPE_CHECKING:
    from gate._live.broker import Broker, BrokerError
    from gate._live.consumer import bundles
    from gate._live.embedded import embedded_broker
    from gate._live.gateway import Gateway
    from gate._live.player import play
    from gate._live.sensor import Sensor
    from gate._replay import replay
    from gate._traces.trace import Trace
else:
    _HOMES = {
        "Broker": "_live.broker",
        "BrokerError": "_live.broker",
        "Gateway": "_live.gateway",
        "Sensor": "_live.sensor",
        "Trace": "_traces.trace",
        "bundles": "_live.consumer",
        "embedded_broker": "_live.embedded",
        "play": "_live.player",
        "replay": "_replay",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'gate' has no attribute {name!r}")
        return getattr(importlib.import_module(f"gate.{_HOMES[name]}"), name)
