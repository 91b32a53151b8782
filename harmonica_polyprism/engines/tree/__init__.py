"""Many prisms at once: a tree of their exact moments, with the nearest summed exactly."""
