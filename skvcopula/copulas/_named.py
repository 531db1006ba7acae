"""The names by which a density or a selection is asked for a family."""

from skvcopula.copulas._base import BaseVectorCopula
from skvcopula.copulas._elliptical_nesting import ELLIPTICAL
from skvcopula.copulas._extremal import IndependenceVectorCopula
from skvcopula.copulas._gaussian import GaussianVectorCopula
from skvcopula.copulas._generators import GENERATORS
from skvcopula.copulas._kendall import KendallVectorCopula
from skvcopula.copulas._mixture import GaussianMixtureVectorCopula
from skvcopula.copulas._student import StudentVectorCopula

#: Unfitted copulas, to be cloned. Where data cannot tell two apart, the first serves.
NAMED: dict[str, BaseVectorCopula] = {
    "independence": IndependenceVectorCopula(),
    "gaussian": GaussianVectorCopula(),
    "student": StudentVectorCopula(),
    **{name: KendallVectorCopula(family=name) for name in GENERATORS},
    **{f"kendall_{name}": KendallVectorCopula(family=name) for name in ELLIPTICAL},
    "mixture": GaussianMixtureVectorCopula(),
}
