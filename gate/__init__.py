"""The usefulness, simultaneity and causal-order gates, and the ways to feed them.

The names that need MQTT or read files are imported on first use, so the core alone loads quickly.
"""

from typing import TYPE_CHECKING

from gate._core.machine import Gate
from gate._core.records import Bundle, Delivery, Drop, Message
from gate._core.settings import Limits, Path, Settings
from gate._durations import duration
from gate._errors import InputError
from gate._lazy import on_first_use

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
    __getattr__ = on_first_use(
        __name__,
        {
            "_live.broker": ["Broker", "BrokerError"],
            "_live.consumer": ["bundles"],
            "_live.embedded": ["embedded_broker"],
            "_live.gateway": ["Gateway"],
            "_live.player": ["play"],
            "_live.sensor": ["Sensor"],
            "_replay": ["replay"],
            "_traces.trace": ["Trace"],
        },
    )
