site_name: cdrframework
strict: true
exclude_docs: |
  examples/__pycache__/
nav:
  - index.md
  - method.md
  - model.md
  - precision.md
  - hardware.md
  - native-gates.md
  - store.md
  - report.md
  - vqa.md
  - noise.md
  - files.md
  - command.md
  - stacks.md
  - mitiq.md
  - plugins.md
  - architecture.md
  - Results:
      - paper.md
      - accuracy.md
      - performance.md
  - api.md
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            filters: ["!^_"]
