"""The usefulness, simultaneity and causal-order gates, and the ways to feed them."""

from gate._core.machine import Gate
from gate._core.records import Bundle, Delivery, Drop, Message
from gate._core.settings import Limits, Path, Settings
from gate._durations import duration
from gate._errors import InputError

__all__ = [
    "Bundle",
    "Delivery",
    "Drop",
    "Gate",
    "InputError",
    "Limits",
    "Message",
    "Path",
    "Settings",
    "duration",
]
