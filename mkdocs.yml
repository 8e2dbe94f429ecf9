site_name: oracle-orchestrator
strict: true
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false}  # The highlighter would be fetched from elsewhere.
exclude_docs: |
  *.py
  __pycache__/
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
nav:
  - index.md
  - tutorial.md
  - Guides:
      - campaign.md
      - oracles.md
      - formulas.md
      - cases.md
      - curves.md
      - scatter.md
      - related.md
      - deciding.md
      - changes.md
      - labs.md
      - notebooks.md
      - running.md
      - workflows.md
      - clusters.md
      - operating.md
      - large.md
      - models.md
      - troubleshooting.md
  - Reference: [keys.md, commands.md, results.md, glossary.md]
  - Explanations: [method.md, benchmarks.md, more-benchmarks.md, architecture.md]
