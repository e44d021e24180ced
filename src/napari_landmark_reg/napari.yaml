name: napari-landmark-reg
display_name: Landmark Registration
visibility: public
categories: [Registration, Transformations, Annotation, IO]
contributions:
  commands:
    - id: napari-landmark-reg.widget
      title: Landmark registration
      python_name: napari_landmark_reg.plugin.dock.registration:RegistrationWidget
    - id: napari-landmark-reg.compare
      title: Compare methods
      python_name: napari_landmark_reg.plugin.dock.comparison:ComparisonWidget
    - id: napari-landmark-reg.series
      title: Register series
      python_name: napari_landmark_reg.plugin.dock.series:SeriesWidget
    - id: napari-landmark-reg.read
      title: Open landmarks
      python_name: napari_landmark_reg.plugin.contributions.readers:get_reader
    - id: napari-landmark-reg.read_image
      title: Open a medical image or a slide
      python_name: napari_landmark_reg.plugin.contributions.image_reader:get_reader
    - id: napari-landmark-reg.write_registration
      title: Save as Landmark registration
      python_name: napari_landmark_reg.plugin.contributions.writers:write_registration
    - id: napari-landmark-reg.write_bigwarp
      title: Save as BigWarp landmarks
      python_name: napari_landmark_reg.plugin.contributions.writers:write_bigwarp
    - id: napari-landmark-reg.write_slicer
      title: Save as Slicer markups
      python_name: napari_landmark_reg.plugin.contributions.writers:write_slicer
    - id: napari-landmark-reg.write_elastix
      title: Save as elastix points
      python_name: napari_landmark_reg.plugin.contributions.writers:write_elastix
    - id: napari-landmark-reg.write_table
      title: Save as Landmark table with errors
      python_name: napari_landmark_reg.plugin.contributions.writers:write_table
    - id: napari-landmark-reg.sample_microscopy
      title: Microscopy pair with landmarks
      python_name: napari_landmark_reg.plugin.contributions.sample_data:microscopy
    - id: napari-landmark-reg.sample_volume
      title: 3D nuclei with landmarks (synthetic)
      python_name: napari_landmark_reg.plugin.contributions.sample_data:volume
    - id: napari-landmark-reg.sample_sections
      title: Serial sections (synthetic)
      python_name: napari_landmark_reg.plugin.contributions.sample_data:sections
    - id: napari-landmark-reg.sample_section_in_volume
      title: Section in a volume (synthetic)
      python_name: napari_landmark_reg.plugin.contributions.sample_data:section_in_volume
    - id: napari-landmark-reg.sample_case1
      title: Paper, case 1 (square shift)
      python_name: napari_landmark_reg.plugin.contributions.sample_data:case1
    - id: napari-landmark-reg.sample_case2
      title: Paper, case 2 (square scaling)
      python_name: napari_landmark_reg.plugin.contributions.sample_data:case2
    - id: napari-landmark-reg.sample_case3
      title: Paper, case 3 (large square shift)
      python_name: napari_landmark_reg.plugin.contributions.sample_data:case3
    - id: napari-landmark-reg.sample_case4
      title: Paper, case 4 (large square scaling)
      python_name: napari_landmark_reg.plugin.contributions.sample_data:case4
    - id: napari-landmark-reg.sample_expansion
      title: Paper, circle expansion
      python_name: napari_landmark_reg.plugin.contributions.sample_data:expansion
    - id: napari-landmark-reg.sample_contraction
      title: Paper, circle contraction
      python_name: napari_landmark_reg.plugin.contributions.sample_data:contraction
    - id: napari-landmark-reg.sample_cervical
      title: Paper, Table 2 on a synthetic spine phantom
      python_name: napari_landmark_reg.plugin.contributions.sample_data:cervical
  widgets:
    - command: napari-landmark-reg.widget
      display_name: Landmark registration
    - command: napari-landmark-reg.compare
      display_name: Compare methods
    - command: napari-landmark-reg.series
      display_name: Register series
  menus:
    napari/layers/register:
      - command: napari-landmark-reg.widget
      - command: napari-landmark-reg.compare
      - command: napari-landmark-reg.series
  readers:
    - command: napari-landmark-reg.read
      accepts_directories: false
      # Not *.csv, *.txt or *.json: napari would ask about every such file.
      filename_patterns:
        - "*.lmreg.json"
        - "*.mrk.json"
        - "*.fcsv"
        - "*.tag"
        - "*.tps"
        - "*.pts"
        - "*landmarks*.csv"
        - "*.bigwarp.csv"
        - "*.pairs.csv"
    - command: napari-landmark-reg.read_image
      accepts_directories: false
      # Not *.tif or *.zarr, for the same reason.
      filename_patterns:
        ["*.nii", "*.nii.gz", "*.nrrd", "*.nhdr", "*.mha", "*.mhd", "*.dcm",
         "*.svs", "*.ndpi", "*.qptiff", "*.scn"]
  writers:
    - command: napari-landmark-reg.write_registration
      display_name: Landmark registration
      layer_types: ["points{2}"]
      filename_extensions: [.lmreg.json]
    - command: napari-landmark-reg.write_bigwarp
      display_name: BigWarp landmarks
      layer_types: ["points{2}"]
      filename_extensions: [.bigwarp.csv, .csv]
    - command: napari-landmark-reg.write_slicer
      display_name: Slicer markups
      layer_types: ["points{2}"]
      filename_extensions: [.mrk.json]
    - command: napari-landmark-reg.write_elastix
      display_name: elastix points
      layer_types: ["points{2}"]
      filename_extensions: [.txt, .pts]
    - command: napari-landmark-reg.write_table
      display_name: Landmark table with errors
      layer_types: ["points{2}"]
      filename_extensions: [.pairs.csv]
  sample_data:
    - command: napari-landmark-reg.sample_microscopy
      key: microscopy
      display_name: Microscopy pair with landmarks
    - command: napari-landmark-reg.sample_volume
      key: volume
      display_name: 3D nuclei with landmarks (synthetic)
    - command: napari-landmark-reg.sample_sections
      key: sections
      display_name: Serial sections (synthetic)
    - command: napari-landmark-reg.sample_section_in_volume
      key: section_in_volume
      display_name: Section in a volume (synthetic)
    - command: napari-landmark-reg.sample_case1
      key: case1
      display_name: Paper, case 1 (square shift)
    - command: napari-landmark-reg.sample_case2
      key: case2
      display_name: Paper, case 2 (square scaling)
    - command: napari-landmark-reg.sample_case3
      key: case3
      display_name: Paper, case 3 (large square shift)
    - command: napari-landmark-reg.sample_case4
      key: case4
      display_name: Paper, case 4 (large square scaling)
    - command: napari-landmark-reg.sample_expansion
      key: expansion
      display_name: Paper, circle expansion
    - command: napari-landmark-reg.sample_contraction
      key: contraction
      display_name: Paper, circle contraction
    - command: napari-landmark-reg.sample_cervical
      key: cervical
      display_name: Paper, Table 2 on a synthetic spine phantom
