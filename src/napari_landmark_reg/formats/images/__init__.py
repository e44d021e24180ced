"""One module an image format, listed in `registry`."""
