"""The cells near a station, summed directly or from tables."""
