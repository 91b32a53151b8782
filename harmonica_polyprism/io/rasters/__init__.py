"""One reader for each format of DEM. A reader only describes; `inputs` settles the meaning."""
