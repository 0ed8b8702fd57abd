"""Parsers for files, converters for other libraries' models, and the LP and .sol writers."""

from .converters import convert
from .errors import FormatError
from .writer import write

__all__ = ["FormatError", "convert", "write"]
