"""Gate a trace on virtual time, and say what came of it."""

from twi._replay.replay import Replay
from twi._replay.summary import Summary

__all__ = ["Replay", "Summary"]
