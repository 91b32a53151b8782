"""Gravity and magnetic fields of bodies whose density varies, and of whole DEMs."""

from .forward.prism_gravity import prism_gravity_polynomial
from .forward.terrain_gravity import terrain_cpfft
from .io.samples import fetch_sample

__all__ = ["fetch_sample", "prism_gravity_polynomial", "terrain_cpfft"]
