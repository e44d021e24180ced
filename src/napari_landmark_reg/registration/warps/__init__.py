"""An image's way through a warp. `steps.py` has the steps in order."""
