"""A run's events, kept.

model.py checks and indexes them in memory. series.py is the one model of a call that the rest of
the coordinator reads; calls.py and steps.py fill it from their tables. format.py turns events into
a file's tables and back, and sqlite.py writes and opens such a file safely.
"""
