"""Uniform polyhedra."""
