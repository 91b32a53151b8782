"""The one door: stations, grids, CRS, units and no-data become checked SI values."""
