"""TIFF and the formats made of it: OME-TIFF, ImageJ, SVS, NDPI, QPTIFF, LSM."""
