"""From a few numbers about a model to a plan that meets a tolerance."""
