"""A run's events, kept.

model.py indexes them in memory by roster, call and attempt. format.py turns them into a file's
tables and back, and sqlite.py writes and opens such a file safely.
"""
