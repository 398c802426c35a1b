"""Traces: files of messages with their arrival times."""

from gate._traces.entries import Control, Entry
from gate._traces.trace import Trace

__all__ = ["Control", "Entry", "Trace"]
