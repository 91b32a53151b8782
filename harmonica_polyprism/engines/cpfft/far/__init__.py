"""The cells far from a station, summed by convolutions."""
