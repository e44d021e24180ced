"""Many images in one frame: staining rounds, serial sections, or the frames of a time-lapse."""
