"""Rectangular prisms with polynomial density, summed exactly."""
