"""Reports to coordinators.

tracer.py turns a node's calls and log into events, with batches.py for the many small ones.
meter.py does the same for its traffic by time, and sender.py delivers them.
"""
