"""The base of the maps that have a Jacobian, and so can serve in a density."""

from abc import ABCMeta, abstractmethod

from skvcopula.utils._persistence import Saveable
from skvcopula.utils._points import CubePoints
from skvcopula.utils._typing import Array


class SmoothMap(Saveable, metaclass=ABCMeta):
    """A map that works in normal scores, which keep both tails."""

    @abstractmethod
    def to_scores(self, Y: Array) -> Array:
        """Return the normal scores of the vector ranks of the rows of ``Y``."""

    @abstractmethod
    def from_scores(self, Z: Array) -> Array:
        """Invert `to_scores`."""

    def forward(self, Y: Array) -> Array:
        """Return the vector ranks of the rows of ``Y``, strictly inside the cube."""
        return CubePoints.from_scores(self.to_scores(Y)).u

    def inverse(self, U: Array) -> Array:
        """Return the vector quantiles at the rows of ``U``, points of the cube."""
        return self.from_scores(CubePoints.from_uniform(U).z)
