"""Gravity and magnetic fields of bodies whose density varies, and of whole DEMs."""

from .io.samples import fetch_sample

__all__ = ["fetch_sample"]
