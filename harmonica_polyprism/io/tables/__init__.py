"""Station files, read and written as people keep them."""
