"""One job in a viewer: its images, its Points layers and its autosave."""
