"""DICOM, through pydicom. Sections such as C.7.6.2 are those of the standard's part 3."""
