"""OME-Zarr. Versions 0.1 to 0.6 are read, and 0.5 is written."""
