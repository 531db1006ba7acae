"""Joint densities on the data's own scale, and outlier detection."""

from skvcopula.density._density import VectorCopulaDensity
from skvcopula.density._detector import CopulaOutlierDetector

__all__ = ["CopulaOutlierDetector", "VectorCopulaDensity"]
