"""The editing state and what is computed from it. No napari, no Qt."""
