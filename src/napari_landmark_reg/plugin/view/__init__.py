"""What the workbench shows on the canvas, and how the canvas is clicked."""
