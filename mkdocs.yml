site_name: cdrframework
strict: true
exclude_docs: |
  examples/__pycache__/
nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/executors.md
      - guides/series.md
      - guides/precision.md
      - guides/hardware.md
      - guides/shortening.md
      - guides/copies.md
      - guides/native-gates.md
      - guides/validation.md
      - guides/checks.md
      - guides/references.md
      - guides/store.md
      - guides/data.md
      - guides/report.md
      - guides/vqa.md
      - guides/noise.md
      - guides/learnt-noise.md
      - guides/stacks.md
      - guides/mitiq.md
      - guides/problems.md
      - guides/speed.md
      - guides/plugins.md
      - guides/upgrading.md
  - Theory:
      - theory/method.md
      - theory/model.md
      - theory/budget.md
      - theory/lines.md
  - Reference:
      - reference/results.md
      - reference/glossary.md
      - reference/api.md
      - reference/command.md
      - reference/files.md
      - architecture.md
  - Measurements:
      - accuracy.md
      - performance.md
      - paper.md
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
