# The manual as a website: `mkdocs build --strict` writes it to build/site, and `mkdocs serve` previews it.
site_name: PSA Explorer
site_dir: build/site
use_directory_urls: false  # so that the pages also open from disk
hooks: [.ci/site_layout.py]

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the internet; Pygments colours the code instead
  navigation_depth: 2
extra_css: [docs/site.css]

# Paths are from the root of the repository: see .ci/site_layout.py.
nav:
  - Overview: README.md
  - Contents: docs/index.md
  - Tutorials:
      - docs/tutorials/app.md
      - docs/tutorials/library.md
      - docs/tutorials/command-line.md
  - Guides:
      - docs/guides/course.md
      - docs/guides/sweeps.md
      - docs/guides/lessons.md
      - docs/guides/serving.md
      - docs/guides/contributing.md
      - docs/guides/adding-a-family.md
      - docs/guides/adding-to-the-app.md
  - Reference:
      - docs/reference/model-file.md
      - docs/reference/measures.md
      - docs/reference/views.md
      - docs/reference/command-line.md
      - docs/reference/python.md
      - docs/reference/api.md
  - Background:
      - docs/background/method.md
      - docs/background/accuracy.md
      - docs/background/performance.md
      - assets/published/README.md
      - docs/background/code.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight: { noclasses: true, pygments_style: xcode }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/api]  # a copy of the source, made by .ci/site_layout.py
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false }
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            show_labels: false
            filters: ["!^_"]
