"""Vector copulas: laws on the unit cube under which each block is uniform."""

from skvcopula.copulas._associated import AssociatedCopula
from skvcopula.copulas._base import BaseVectorCopula
from skvcopula.copulas._extremal import (
    ComonotonicVectorCopula,
    CountermonotonicVectorCopula,
    IndependenceVectorCopula,
)
from skvcopula.copulas._factor import FactorCopula
from skvcopula.copulas._gaussian import GaussianVectorCopula
from skvcopula.copulas._implicit import ImplicitCopula
from skvcopula.copulas._kendall import KendallVectorCopula
from skvcopula.copulas._mixture import GaussianMixtureVectorCopula
from skvcopula.copulas._skew_t import SkewTCopula
from skvcopula.copulas._student import StudentVectorCopula

__all__ = [
    "AssociatedCopula",
    "BaseVectorCopula",
    "ComonotonicVectorCopula",
    "CountermonotonicVectorCopula",
    "FactorCopula",
    "GaussianMixtureVectorCopula",
    "GaussianVectorCopula",
    "ImplicitCopula",
    "IndependenceVectorCopula",
    "KendallVectorCopula",
    "SkewTCopula",
    "StudentVectorCopula",
]
