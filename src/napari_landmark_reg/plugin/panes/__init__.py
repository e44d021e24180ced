"""The window with the two panes."""
