"""Simulated data whose vector ranks and vector copula are known."""

from skvcopula.datasets._blocks import make_blocks

__all__ = ["make_blocks"]
