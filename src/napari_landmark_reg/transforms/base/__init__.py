"""What every method and its parameters derive from, and the public `Transform`."""
