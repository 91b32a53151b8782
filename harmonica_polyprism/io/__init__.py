"""Files, downloads and plots. Private: the public names are imported from the top."""
