"""Bounds on the expectation of a function of two variables, and on correlation."""

from functools import partial
from typing import Any

import numpy as np

from skvcopula.bounds._inputs import as_law, as_laws, name_margins
from skvcopula.bounds._knowledge import Knowledge, PartialKnowledge, check_knowledge
from skvcopula.bounds._laws import Atoms, Law, quantile_grid
from skvcopula.bounds._quadrature import Function, comonotone_mean
from skvcopula.bounds._result import Bounds, make_bounds
from skvcopula.bounds._transport import (
    as_vector_sample,
    evaluate_pairs,
    transport_bounds,
)
from skvcopula.utils._typing import Array
from skvcopula.utils._validation import check_number, check_option

_GRID_SIZE = 1200
_SIGNS = {"supermodular": 1, "submodular": -1}


def expectation_bounds(
    function: Function,
    margins: Any,
    *,
    structure: str = "auto",
    knowledge: Knowledge = None,
    n_points: int = 1000,
) -> Bounds:
    """Bound ``E[function(X, Y)]`` over all joint laws with the given margins.

    A super- or submodular function takes its extremes when the variables move
    together or in opposition, which needs only a sort or an integral. Any other
    function, and any function of vectors, is an optimal transport problem.

    Parameters
    ----------
    function : callable
        Takes two arrays with one entry (for vectors, one row) a pair, and returns
        one number a pair.
    margins : list, dict or table
        Two margins, each a frozen ``scipy.stats`` law, a fitted margin or a sample.
        A sample of vectors has shape ``(n_samples, n_columns)``.
    structure : {"auto", "supermodular", "submodular", "general"}, default="auto"
        ``"auto"`` looks at the function's mixed differences on a grid of quantiles.
        A declared structure is checked in the same way. ``"general"`` always uses
        optimal transport.
    knowledge : PartialKnowledge, optional
        What is known about the copula. The function must be super- or submodular.
    n_points : int, default=1000
        For optimal transport, the number of equally likely values that stand for a
        continuous law. Samples and discrete laws are used as they are.

    Returns
    -------
    Bounds
        An end is infinite if the expectation diverges there.

    Examples
    --------
    >>> import numpy as np
    >>> from skvcopula.bounds import expectation_bounds
    >>> expectation_bounds(lambda x, y: np.abs(x - y), [[0, 1, 2, 3], [1, 2]])
    Bounds(lower=0.5, upper=1.5)
    >>> expectation_bounds(lambda x, y: x == y, [[0, 1, 2, 3], [1, 2]])
    Bounds(lower=0.0, upper=0.5)
    """
    if not callable(function):
        raise ValueError(
            "The first argument must be a function of x and y, and the second the "
            f"margins; got {type(function).__name__} first."
        )
    check_option("structure", structure, ("auto", *_SIGNS, "general"))
    check_number("n_points", n_points, 2, integer=True)
    check_knowledge(knowledge)
    sides: list[Any] = []
    for key, margin in name_margins(margins, pair=True).items():
        vectors = as_vector_sample(margin, f"margins[{key!r}]")
        sides.append(
            as_law(margin, f"margins[{key!r}]") if vectors is None else vectors
        )
    x, y = sides
    checked = partial(_call, function)
    scalar = isinstance(x, Law) and isinstance(y, Law)
    signs = _modular_signs(checked, x, y) if scalar and structure != "general" else []
    if structure in _SIGNS and _SIGNS[structure] not in signs:
        raise ValueError(
            f"The function is not {structure} on these margins. Use structure='auto'."
        )
    if signs:
        return modular_bounds(checked, x, y, signs[0], knowledge)
    if knowledge is not None:
        raise ValueError(
            "Partial knowledge needs scalar margins and a super- or submodular "
            "function. Drop it, or use makarov_bounds for the probability of a sum."
        )
    ends = [*transport_bounds(checked, x, y, n_points)]
    if scalar and not (isinstance(x, Atoms) and isinstance(y, Atoms)):
        # These two couplings see the tails that a finite set of points cuts off.
        ends += _monotone_means(checked, x, y)
    return make_bounds(min(ends), max(ends))


def correlation_bounds(margins: Any, *, knowledge: Knowledge = None) -> Bounds:
    """Return the range of Pearson's correlation that two margins allow.

    Parameters
    ----------
    margins : list, dict or table
        Two margins, each a frozen ``scipy.stats`` law, a fitted margin or a sample.
        Each needs a finite, positive variance.
    knowledge : PartialKnowledge, optional
        What is known about the copula.

    Returns
    -------
    Bounds

    Examples
    --------
    >>> from scipy import stats
    >>> from skvcopula.bounds import correlation_bounds
    >>> lower, upper = correlation_bounds([stats.lognorm(1), stats.lognorm(2)])
    >>> print(f"{lower:.4f} {upper:.4f}")
    -0.0901 0.6658
    """
    check_knowledge(knowledge)
    named = name_margins(margins, pair=True)
    x, y = as_laws(named)
    first, second = map(_standardizer, (x, y), named)
    ends = modular_bounds(lambda a, b: first(a) * second(b), x, y, 1, knowledge)
    return make_bounds(*np.clip(ends, -1, 1))


def _standardizer(law: Law, key: Any) -> Function:
    """Return the map that gives a law mean zero and variance one."""
    median = float(law.quantile(0.5, 0.5))
    spread = comonotone_mean(lambda x: np.abs(x - median), [law])
    if spread == 0:
        raise ValueError(
            f"margins[{key!r}] is constant, so it has no correlation. Pass a margin "
            "with at least two values."
        )
    if spread < np.inf:
        mean = comonotone_mean(lambda x: (x - median) / spread, [law])
        variance = comonotone_mean(lambda x: ((x - median) / spread - mean) ** 2, [law])
        if variance < np.inf:
            return lambda x: ((x - median) / spread - mean) / np.sqrt(variance)
    raise ValueError(
        f"margins[{key!r}] has an infinite {'variance' if spread < np.inf else 'mean'}"
        ", so it has no correlation. Transform it, for instance by logs."
    )


def modular_bounds(
    function: Function, x: Law, y: Law, sign: int, knowledge: Knowledge
) -> Bounds:
    """Bound the mean of a supermodular (sign 1) or submodular (sign -1) function."""
    opposed, together = _monotone_means(function, x, y)
    if knowledge is not None:
        lift, drop = _corrections(function, x, y, sign, knowledge)
        opposed, together = opposed + sign * lift, together - sign * drop
    return make_bounds(*sorted([opposed, together]))


def _monotone_means(function: Function, x: Law, y: Law) -> tuple[float, float]:
    """Return the means under the countermonotone and the comonotone coupling."""
    opposed = comonotone_mean(lambda a, b: function(a, -b), [x, y.scaled(-1)])
    return opposed, comonotone_mean(function, [x, y])


def _corrections(
    function: Function, x: Law, y: Law, sign: int, knowledge: PartialKnowledge
) -> tuple[float, float]:
    """Integrate the narrowing of the copula's range against the mixed differences.

    This is Hoeffding's identity. Every term is positive, so knowledge can only
    tighten the bounds, whatever the error of the grid.
    """
    a, b = (quantile_grid(law, _GRID_SIZE, 1e-30) for law in (x, y))
    mixed, noise = _mixed_differences(function, a, b)
    mass = np.where(sign * mixed > noise, sign * mixed, 0)
    first = x.split((a[:-1] / 2 + a[1:] / 2)[:, None])
    second = y.split((b[:-1] / 2 + b[1:] / 2)[None, :])
    lift, drop = knowledge._lift(first, second), knowledge._drop(first, second)
    return float(np.vdot(mass, lift)), float(np.vdot(mass, drop))


def _mixed_differences(function: Function, a: Array, b: Array) -> tuple[Array, Array]:
    """Return the mixed difference over each cell of a grid, and its rounding error."""
    with np.errstate(all="ignore"):
        values = evaluate_pairs(function, a, b)
        size = np.abs(values)
        size = size[1:] + size[:-1]
        mixed = np.diff(np.diff(values, axis=0), axis=1)
        return mixed, 4e-16 * (size[:, 1:] + size[:, :-1])


def _modular_signs(function: Function, x: Law, y: Law) -> list[int]:
    """List 1 if the function is supermodular on a grid, and -1 if submodular."""
    sizes = (_GRID_SIZE if isinstance(law, Atoms) else 400 for law in (x, y))
    a, b = map(partial(quantile_grid, tail=1e-12), (x, y), sizes)
    mixed, noise = _mixed_differences(function, a, b)
    finite = np.isfinite(mixed)
    if not finite.any():
        return [1, -1]
    mixed, noise = mixed[finite], noise[finite]
    # A difference of close inputs carries their rounding, not that of its result.
    allowance = 1e3 * noise + 1e2 * np.quantile(noise, 0.9)
    return [sign for sign in (1, -1) if (sign * mixed >= -allowance).all()]


def _call(function: Function, x: Array, y: Array) -> Array:
    """Call the user's function on copies of the pairs, and check what it returns."""
    values = np.asarray(function(x.copy(), y.copy()), dtype=np.float64)
    if values.shape != (len(x),):
        raise ValueError(
            f"The function must return one number for each of the {len(x)} pairs it "
            f"is given; got shape {values.shape}. Write it with numpy operations, or "
            "wrap it in numpy.vectorize."
        )
    return values
