"""Judging a record. verdict.py runs the checks that are listed in checks/__init__.py.

The checks rest on measurements.py (the figures of the whole run), accuracy.py (the true answer and
the errors of one attempt), wiring.py (each message, against the strategy's links), and the three
ways in which values are worked out again: replay.py for rounds, steps.py for mixes and exchanges,
and scatter.py. traffic.py totals messages, unreported.py says whose totals are not final, and
reach.py counts whom each agent could have heard of.
"""
