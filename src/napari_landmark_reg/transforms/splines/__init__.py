"""The fitted map of a kernel method, and its terms."""
