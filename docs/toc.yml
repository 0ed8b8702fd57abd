root: README
subtrees:
  - caption: Learn
    entries:
      - file: docs/ideas
      - file: tutorials/README
        entries:
          - glob: tutorials/[0-9]*
  - caption: Manual
    entries:
      - file: docs/minimize
      - file: docs/modelling
      - file: docs/solving
      - file: docs/methods
      - file: docs/qaoa
      - file: docs/optimizers
      - file: docs/frameworks
      - file: docs/hardware
      - file: docs/mps
      - file: docs/formats
      - file: docs/problems
      - file: docs/analysis
  - caption: Evidence
    entries:
      - file: docs/benchmarks
      - file: docs/reproduction
      - file: docs/data
      - file: docs/limits
  - caption: Reference
    entries:
      - file: docs/api
        entries:
          - file: docs/reference/minimize
          - file: docs/reference/modelling
          - file: docs/reference/solving
          - file: docs/reference/optimizers
          - file: docs/reference/frameworks
          - file: docs/reference/circuits
          - file: docs/reference/formats
          - file: docs/reference/problems
          - file: docs/reference/analysis
      - file: docs/architecture
