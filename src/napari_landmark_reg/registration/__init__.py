"""The object that users hold: its maps, its warps and its exports."""
