root: README
subtrees:
  - caption: Learn
    entries:
      - file: docs/ideas
      - file: tutorials/README
        entries:
          - glob: tutorials/[0-9]*
  - caption: Your own QNode
    entries:
      - file: docs/optimizers
      - file: docs/minimize
      - file: docs/frameworks
      - file: docs/hardware
  - caption: Discrete problems
    entries:
      - file: docs/modelling
      - file: docs/problems
      - file: docs/formats
      - file: docs/solving
      - file: docs/methods
      - file: docs/qaoa
      - file: docs/mps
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
      - file: CHANGELOG
