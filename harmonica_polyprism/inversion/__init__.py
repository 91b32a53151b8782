"""The public operators, and the inversions that are built on them."""
