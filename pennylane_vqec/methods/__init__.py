"""The training algorithms. They know nothing of files, clocks or executors."""
