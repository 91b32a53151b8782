"""Vertical prisms on polygons."""
