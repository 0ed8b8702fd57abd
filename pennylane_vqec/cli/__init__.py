"""The ``vqec`` command."""

from __future__ import annotations

from collections.abc import Sequence

from .arguments import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    arguments = make_parser().parse_args(argv)
    # Imported late, so that help and usage errors do not wait for PennyLane.
    from .commands import run

    return run(arguments)
