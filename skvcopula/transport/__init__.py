"""Transport of one block to the unit cube: arrays in, arrays out."""

from skvcopula.transport._grids import reference_grid

__all__ = ["reference_grid"]
