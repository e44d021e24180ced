"""Find where a 2D section lies in a volume."""
