"""Layers of columns, by a CP decomposition and FFTs."""
