"""Compiled maths: SI numbers in and out; no xarray, no units, no messages. Private."""
