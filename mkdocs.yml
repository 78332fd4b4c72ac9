site_name: stratapam
strict: true
theme:
  name: readthedocs
  highlightjs: false  # it would load from another host
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Start:
      - Cavitation: tutorials/cavitation.md
      - Hydrophones: tutorials/hydrophones.md
      - Infrasound: tutorials/infrasound.md
      - troubleshooting.md
      - support.md
  - Guides:
      - recordings.md
      - monitoring.md
      - capon.md
      - calibrating.md
      - calibration.md
      - echoes.md
      - flow.md
      - bearings.md
      - dashboard.md
      - clients.md
      - library.md
      - operations.md
      - deployment.md
  - Reference:
      - configuration.md
      - files.md
      - api.md
      - Python reference: reference.md
      - streams.md
      - wire-format.md
      - glossary.md
  - Method:
      - method.md
      - heterogeneous.md
      - accuracy.md
      - performance.md
      - architecture.md
