"""Vector ranks and vector copulas as scikit-learn estimators."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "bounds": ["TreatmentEffectBounds"],
    "copulas": [
        "AssociatedCopula",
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
    ],
    "density": ["CopulaOutlierDetector", "VectorCopulaDensity"],
    "dependence": ["EmpiricalVectorCopula"],
    "inference": ["JointLikelihoodDensity"],
    "margins": [
        "DiscreteMargin",
        "EmpiricalMargin",
        "KernelMargin",
        "ParametricMargin",
    ],
    "pipeline": ["make_copula_pipeline"],
    "preprocessing": [
        "AssociatedCopulaTransformer",
        "MarginalTransformer",
        "VectorRankTransformer",
    ],
    "regression": ["RegressionCopula"],
    "timeseries": [
        "AutoregressiveCopula",
        "DynamicVectorCopula",
        "GarchTransformer",
        "UCSVCopula",
        "VectorAutoregressiveCopula",
    ],
}


def __getattr__(name: str) -> Any:
    for package, names in _EXPORTS.items():
        if name in names:
            return getattr(import_module(f"skvcopula.{package}"), name)
    raise AttributeError(f"module 'skvcopula' has no attribute {name!r}")
