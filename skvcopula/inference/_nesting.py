"""Whether one model's family contains another's."""

from typing import Any

from skvcopula import copulas
from skvcopula.inference._parts import (
    copula_of,
    family_of,
    margin_values,
    named_parameters,
)
from skvcopula.timeseries import DynamicVectorCopula
from skvcopula.utils._pipelines import stages

#: Each of these families is a special case of those after it.
_CHAIN = ["gaussian", "student", "skew_t"]


def count_parameters(model: Any) -> int:
    """Count a model's free parameters."""
    if (copula := copula_of(model)) is None:
        return len(named_parameters(stages(model)[-1]))
    return copula.n_parameters_ + len(margin_values(stages(model)[-1]))


def _lineage(model: Any) -> tuple[Any, str]:
    """Return what two nested models have in common, and this one's family."""
    last = copula_of(model) or stages(model)[-1]
    inner = family_of(last)
    names: dict[type, str] = {
        copulas.GaussianVectorCopula: "gaussian",
        copulas.StudentVectorCopula: "student",
        copulas.SkewTCopula: "skew_t",
    }
    family = names.get(type(inner)) or getattr(inner, "family", "")
    single = len(getattr(inner, "blocks_", [])) == inner.n_features_in_
    correlated = type(inner) in names or (
        single and family in _CHAIN and inner is copula_of(model)
    )
    return (
        None if correlated else type(inner),
        getattr(last, "orthant_", None),
    ), family


def _is_at_rest(static: Any, moving: DynamicVectorCopula) -> bool:
    """Tell whether a copula is what a recursion gives when its ``alpha`` is zero."""
    (kind, orthant), family = _lineage(static)
    if orthant is not None or family != moving.family:
        return False
    if moving.recursion == "dcc":
        return kind is None
    one_theta = isinstance(static, copulas.KendallVectorCopula) and not static.pairwise
    return one_theta or static.n_features_in_ == 2


def are_nested(models: list[Any]) -> bool:
    """Tell whether one model's family contains the other's."""
    small, large = sorted(models, key=count_parameters)
    if count_parameters(small) == count_parameters(large):
        return False
    if isinstance(copula_of(small), copulas.IndependenceVectorCopula):
        return True
    static, moving = stages(small)[-1], stages(large)[-1]
    if isinstance(moving, DynamicVectorCopula) and static is copula_of(small):
        return _is_at_rest(static, moving)
    (kind, inner), (other_kind, outer) = _lineage(small), _lineage(large)
    chained = inner in _CHAIN and outer in _CHAIN[_CHAIN.index(inner) :]
    return kind == other_kind and (inner == outer or chained)
