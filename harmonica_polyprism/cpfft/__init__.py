"""The terrain engine, on plain arrays in SI units. Private."""
