"""The modified Shepard method: section 4 of the paper."""
