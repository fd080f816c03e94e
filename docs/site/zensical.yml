# The settings of the manual's site, in the format of MkDocs, which Zensical reads. See build.py.
site_name: type-mating
site_description: Gymnasium environments and a benchmark whose optimum is known
use_directory_urls: false
extra_css: [style.css]

nav:
  - Start: index.md
  - For researchers:
      - The environments: environments.md
      - The optimum and the baselines: baselines.md
      - Scoring a policy: evaluation.md
      - Training: training.md
      - JAX and other trainers: trainers.md
      - The benchmark: benchmark.md
      - Results: results.md
      - Leaderboard: leaderboard.md # from leaderboard.py
      - Methods: methods.md
      - Performance: performance.md
  - For engineers:
      - Your own line: your-line.md
      - The station: station.md
      - A plant's files: files.md
  - Reference: # build.py adds the generated pages
      - What is supported: reference.md
  - Contributing: contributing.md

theme:
  font: false # the site loads nothing from elsewhere
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - admonition
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [source]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: { warnings: false }
