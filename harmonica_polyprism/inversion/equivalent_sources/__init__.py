"""Equivalent sources: a layer of point sources whose field fits a survey."""
