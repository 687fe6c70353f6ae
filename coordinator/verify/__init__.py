"""Judging a record. verdict.py runs the checks that are listed in checks/__init__.py.

The checks rest on measurements.py (the figures of the whole run), accuracy.py (the true answer and
the errors of one attempt) and replay.py (each round and link, against the strategy). traffic.py
counts messages, and reach.py counts whom each agent could have heard of.
"""
