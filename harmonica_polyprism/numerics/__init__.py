"""Compiling, lanes, wide floats, Gauss rules and series: what all engines compute with."""
