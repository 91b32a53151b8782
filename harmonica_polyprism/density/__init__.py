"""Turning the density that a user gives into a polynomial on each prism."""
