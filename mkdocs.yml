site_name: formation-guidance
site_description: Fuel-optimal, collision-free guidance for spacecraft formations
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            separate_signature: true
            show_source: false
            show_bases: false
            docstring_section_style: list
nav:
  - index.md
  - tutorial.md
  - gallery.md
  - How to:
      [scenarios.md, formations.md, files.md, methods.md, impulsive.md, constraints.md, missions.md,
       station-keeping.md, burns.md, actuators.md, control.md, mpc.md, navigation.md, risk.md,
       dispersion.md, onboard.md, report.md, attitude.md, deep-space.md, tethers.md]
  - Look up: [keys.md, reference.md, results.md, conventions.md, models.md, truth.md, formulation.md]
  - Measured: [validation.md, performance.md]
  - architecture.md
