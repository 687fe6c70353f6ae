"""Readers for positions, matrices and graphs."""
