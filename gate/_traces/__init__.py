"""Traces: files of messages with their arrival times."""
