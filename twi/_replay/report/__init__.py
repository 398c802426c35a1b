"""A replay as one HTML page, with no script and nothing to fetch."""

from twi._replay.report.page import Report

__all__ = ["Report"]
