"""Gravity and magnetic fields of bodies whose density varies, and of whole DEMs."""
