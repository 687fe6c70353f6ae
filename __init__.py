"""Exact average consensus in the fewest rounds."""
