"""A layer as a linear map of a number in each cell, with its exact transpose."""
