"""Reports to coordinators.

tracer.py turns a node's calls and log into events, with batches.py for the many small ones.
sender.py delivers them, with the node's traffic by time.
"""
