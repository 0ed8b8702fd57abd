"""The training algorithms. They know nothing of files, clocks or executors.

``table`` lists them, and ``interface`` says what a new one must give. Their constants are fields,
so a benchmark's variant is a ``dataclasses.replace``.
"""
