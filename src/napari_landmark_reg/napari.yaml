name: napari-landmark-reg
display_name: Landmark Registration
