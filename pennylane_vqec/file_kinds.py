"""The values of ``format=`` and ``problem=``. The command's help reads them, so no imports."""

EXTENSIONS = {
    "lp": (".lp", ".rlp"),
    "mps": (".mps", ".qps", ".rew"),
    "qplib": (".qplib",),
    "opb": (".opb",),
    "qs": (".qs",),
    "qbsolv": (),
    "matrix": (),
    "dimacs": (".col", ".clq", ".dimacs"),
    "gset": (".gset", ".rud", ".rudy"),
    "edgelist": (".edgelist", ".edges"),
    "table": (),
    "npy": (".npy",),
}
FORMATS = tuple(EXTENSIONS)
#: Each is the name of its builder in ``problems``, with hyphens.
GRAPH_PROBLEMS = "independent-set", "maxcut", "vertex-cover", "clique", "graph-partition"
PROBLEMS = *GRAPH_PROBLEMS, "qubo"
