site_name: napari-primaldual
site_description: Denoise, deconvolve, align, segment and count in napari
strict: true
use_directory_urls: false
hooks: [tools/reference.py]
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]
markdown_extensions:
  - def_list
  - sane_lists  # A lesson's steps keep their numbers across its pictures.
  - pymdownx.superfences
  - toc: {permalink: true}
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start: index.md
  - Installing: install.md
  - Lessons:
      - Clean a dim movie: lesson-movie.md
      - Deconvolve a stack from beads: lesson-beads.md
      - Count nuclei in a folder: lesson-counting.md
  - Tasks:
      - choosing.md
      - denoise.md
      - inpaint.md
      - deconvolve.md
      - psf.md
      - drift.md
      - flow.md
      - segment.md
      - counting.md
  - Working with your data:
      - viewer.md
      - open-and-save.md
      - workflows.md
      - files.md
      - File formats: formats.md
      - large-data.md
      - interruptions.md
      - clusters.md
      - gpu.md
  - Reference:
      - glossary.md
      - api.md
      - reference.md
      - models.md
      - energies.md
      - benchmarks.md
      - changelog.md
  - architecture.md
