site_name: neuroverdict
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - css/tables.css
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
nav:
  - index.md
  - Guides:
      - choosing.md
      - guide-headset.md
      - guide-experiment.md
      - guide-p300.md
      - guide-decoder.md
      - guide-study.md
      - guide-training.md
      - other-labs.md
      - guide-archive.md
      - no-verdict.md
      - glossary.md
  - How it judges:
      - methods.md
      - confidence.md
      - confounds.md
      - detection.md
      - measures.md
      - bad-channels.md
  - Tools:
      - monitor.md
      - report.md
      - stimuli.md
      - simulator.md
  - Reference:
      - commands.md
      - messages.md
      - devices.md
      - files.md
      - archives.md
      - model-file.md
      - performance.md
  - Programming:
      - python.md
      - api.md
      - extending.md
      - architecture.md
