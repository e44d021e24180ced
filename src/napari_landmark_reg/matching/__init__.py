"""Find matching places in two images from their content.

NumPy and SciPy alone: nothing compiles.
"""
