from gate import duration

MS = duration("1ms")
NOW = 1_700_000_000_000 * MS
"""2023-11-14T22:13:20Z"""
