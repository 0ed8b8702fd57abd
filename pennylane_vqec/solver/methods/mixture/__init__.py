"""The search for a best mixture of circuits, by column generation."""

from .annealed_pricing import AnnealedPricing
from .master import Master
from .method import ColumnGeneration
from .tail_pricing import TailPricing, pricing_schedule

__all__ = ["AnnealedPricing", "ColumnGeneration", "Master", "TailPricing", "pricing_schedule"]
