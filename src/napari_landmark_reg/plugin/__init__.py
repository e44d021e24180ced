"""All that touches napari. Internal, apart from the commands in napari.yaml."""
