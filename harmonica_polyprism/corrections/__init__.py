"""Survey reductions: the sea, nested grids, station heights and Bullard B."""
