"""How far a registration can be trusted, and which method to use. Internal."""
