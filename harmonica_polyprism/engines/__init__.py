"""The sums, on plain arrays in SI: no xarray, no units and no messages."""
