"""Transformers from data to the unit cube, and within it."""

from skvcopula.preprocessing._marginal import MarginalTransformer
from skvcopula.preprocessing._vector_ranks import VectorRankTransformer

__all__ = ["MarginalTransformer", "VectorRankTransformer"]
