site_name: gridgossip
site_description: Simulate distributed power-grid algorithms over networks that delay, lose and leak messages
use_directory_urls: false  # so that the pages also open from a folder, with no server
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false  # it would come from a CDN; Pygments colours the code at build time instead
  navigation_depth: 2
extra_css: [style.css]

markdown_extensions:
  - codehilite: { guess_lang: false, noclasses: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/results.md
      - guides/faults.md
      - guides/networks.md
      - guides/lying.md
      - writing-a-protocol.md
      - guides/compare.md
      - guides/studies.md
      - guides/pictures.md
      - guides/privacy.md
      - guides/audit.md
      - guides/case-files.md
      - guides/tables.md
  - Protocols:
      - protocols/consensus.md
      - protocols/dispatch.md
      - protocols/baselines.md
      - protocols/opf.md
      - protocols/dso-market.md
      - protocols/zonal-control.md
      - protocols/aggregation.md
      - protocols/measured-dispatch.md
  - Reference:
      - scenario-reference.md
      - reference/commands.md
      - reference/api.md
      - reference/papers.md
      - performance.md
      - reference/limits.md
      - reference/architecture.md
