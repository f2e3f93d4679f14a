name: napari-primaldual
display_name: Primal-dual
visibility: public
categories: [Image Processing, Segmentation]
contributions:
  commands:
    - id: napari-primaldual.denoise
      title: Denoise
      python_name: napari_primaldual._widgets.opening:Denoise
    - id: napari-primaldual.inpaint
      title: Inpaint
      python_name: napari_primaldual._widgets.opening:Inpaint
    - id: napari-primaldual.deconvolve
      title: Deconvolve
      python_name: napari_primaldual._widgets.opening:Deconvolve
    - id: napari-primaldual.flow
      title: Optical flow
      python_name: napari_primaldual._widgets.opening:OpticalFlow
    - id: napari-primaldual.segment
      title: Segment
      python_name: napari_primaldual._widgets.opening:Segment
    - id: napari-primaldual.read
      title: Open a microscope's file
      python_name: napari_primaldual._widgets.files.reader:get_reader
    - id: napari-primaldual.write_images
      title: Save an image, or the channels of one
      python_name: napari_primaldual._widgets.files.writer:write_images
    - id: napari-primaldual.write_labels
      title: Save labels
      python_name: napari_primaldual._widgets.files.writer:write_labels
    - id: napari-primaldual.write_flow
      title: Save the flow behind arrows
      python_name: napari_primaldual._widgets.files.writer:write_flow
    - id: napari-primaldual.sample_cell
      title: Open the cell sample
      python_name: napari_primaldual._samples.layers:cell
    - id: napari-primaldual.sample_tissue
      title: Open the tissue sample
      python_name: napari_primaldual._samples.layers:tissue
    - id: napari-primaldual.sample_scratches
      title: Open the scratches sample
      python_name: napari_primaldual._samples.layers:scratches
    - id: napari-primaldual.sample_fibres
      title: Open the fibres sample
      python_name: napari_primaldual._samples.layers:fibres
    - id: napari-primaldual.sample_movie
      title: Open the movie sample
      python_name: napari_primaldual._samples.layers:movie
    - id: napari-primaldual.sample_dim_movie
      title: Open the dim movie sample
      python_name: napari_primaldual._samples.layers:dim_movie
    - id: napari-primaldual.sample_beads
      title: Open the stack and beads sample
      python_name: napari_primaldual._samples.layers:beads
    - id: napari-primaldual.sample_nuclei
      title: Open the nuclei sample
      python_name: napari_primaldual._samples.layers:nuclei
  readers:
    - command: napari-primaldual.read
      accepts_directories: true
      filename_patterns:
        - "*.tif"
        - "*.tiff"
        - "*.btf"
        - "*.tf2"
        - "*.tf8"
        - "*.lsm"
        - "*.stk"
        - "*.svs"
        - "*.ndpi"
        - "*.scn"
        - "*.qptiff"
        - "*.ome"
        - "*.czi"
        - "*.lif"
        - "*.nd2"
        - "*.zarr"
        - "*.zarr.zip"
        - "*.ozx"
  writers:
    - command: napari-primaldual.write_images
      display_name: calibrated image
      layer_types: ["image+"]
      filename_extensions: [.tif, .tiff, .ome.tif, .ome.tiff, .ome.zarr, .zarr]
    - command: napari-primaldual.write_labels
      display_name: calibrated labels
      layer_types: [labels]
      filename_extensions: [.tif, .tiff, .ome.tif, .ome.tiff, .ome.zarr, .zarr]
    - command: napari-primaldual.write_flow
      display_name: flow
      layer_types: [vectors]
      filename_extensions: [.tif, .tiff, .ome.tif, .ome.tiff, .ome.zarr, .zarr]
  widgets:
    - command: napari-primaldual.denoise
      display_name: Denoise
    - command: napari-primaldual.inpaint
      display_name: Inpaint
    - command: napari-primaldual.deconvolve
      display_name: Deconvolve
    - command: napari-primaldual.flow
      display_name: Optical flow
    - command: napari-primaldual.segment
      display_name: Segment
  menus:
    napari/layers/filter:
      - command: napari-primaldual.denoise
      - command: napari-primaldual.inpaint
      - command: napari-primaldual.deconvolve
    napari/layers/register:
      - command: napari-primaldual.flow
    napari/layers/segment:
      - command: napari-primaldual.segment
  sample_data:
    - key: cell
      display_name: "Denoise: cell with simulated noise"
      command: napari-primaldual.sample_cell
    - key: tissue
      display_name: "Denoise: colour tissue with simulated noise"
      command: napari-primaldual.sample_tissue
    - key: scratches
      display_name: "Inpaint: tissue with simulated scratches"
      command: napari-primaldual.sample_scratches
    - key: fibres
      display_name: "Deconvolve: simulated 3D fibres and their PSF"
      command: napari-primaldual.sample_fibres
    - key: movie
      display_name: "Optical flow: simulated moving nuclei"
      command: napari-primaldual.sample_movie
    - key: nuclei
      display_name: "Segment: simulated nuclei with strokes"
      command: napari-primaldual.sample_nuclei
    - key: dim_movie
      display_name: "Lesson: dim movie"
      command: napari-primaldual.sample_dim_movie
    - key: beads
      display_name: "Lesson: stack and beads"
      command: napari-primaldual.sample_beads
