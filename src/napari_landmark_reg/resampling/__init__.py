"""Transform + image -> image. Internal."""
