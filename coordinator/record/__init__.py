"""A run's events, kept.

model.py checks and indexes them in memory. series.py is the one model of a call that the rest of
the coordinator reads. calls.py and steps.py fill it from their tables, and repeats.py holds the
calls of a loop together, in a spool.py. log.py has what programs logged, and timed.py their traffic
by time.

format.py turns events into a file's tables and back, with alike.py to find a loop's calls there.
sqlite.py writes and opens such a file safely.
"""
