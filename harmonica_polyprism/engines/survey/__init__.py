"""Sloping ground around scattered stations."""
