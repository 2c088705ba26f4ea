"""What an algorithm declares about itself, built in or plugged in."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from emtool.algorithms.tuning import WARMUP

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Traits:
    """An algorithm's declaration. See `algorithm` for the fields; `warms_up` is its `warmup`."""

    label: str = ""
    samples: bool = True
    nested: bool = True
    warms_up: bool = True
    stores_rows: bool = False
    opens: bool = False
    grid: Mapping[str, Iterable[Any]] | None = None

    @property
    def settings(self) -> list[str]:
        """The fields of `Tuning` that a run of the algorithm reads."""
        names: list[str] = []
        if self.samples:
            names += ["batch_size", "step_size", "step_decay", "replacement", "sweep"]
        if self.nested:
            names.append("inner_steps")
        if self.warms_up:
            names += WARMUP
        if self.stores_rows:
            names.append("double_count")
        return names


def algorithm(
    label: str = "",
    *,
    samples: bool = True,
    nested: bool = True,
    warmup: bool = True,
    stores_rows: bool = False,
    opens: bool = False,
    grid: Mapping[str, Iterable[Any]] | None = None,
) -> Callable[[Function], Function]:
    """Declare what an algorithm of your own is called, and which settings it uses.

    An algorithm is a generator function of `(problem, s)`, where `s` is the statistic Ŝ_init, of
    shape (q,). It yields Ŝ after each update, for ever; emtool stops it. Any further keyword
    arguments are its own parameters, which `NAME[beta=0.2]` sets. This decorator is optional.

    Parameters
    ----------
    label : str, optional
        What figures and tables call the algorithm. The default is the function's name.
    samples : bool, default True
        Whether it uses mini-batches and a step size. If not, `nested` and `warmup` are false too.
    nested : bool, default True
        Whether it uses `problem.inner_steps`.
    warmup : bool, default True
        Whether `run`'s warm-up by Online EM applies to it. `compare` tunes one for every algorithm.
    stores_rows : bool, default False
        Whether it keeps a value for each row, as iEM and FIEM do.
    opens : bool, default False
        Whether its first yield is Ŝ_0, which is logged as iteration 0, rather than an update.
    grid : mapping of str to iterable, optional
        Values that `compare` tries beside its usual ones. A key names one of the algorithm's own
        parameters, or a setting such as "step_size".

    Returns
    -------
    callable
        A decorator, which records the declaration on the function and returns that same function.

    Raises
    ------
    TypeError
        If it is written as `@emtool.algorithm`, without the brackets.

    Notes
    -----
    `problem` offers the following, and counts the work. `help(problem)` has the details.

    ========================  ==============================================================
    `T(s)`                    θ, by the M-step; raises `emtool.OutsideDomain` if undefined
    `s_bar(theta, rows)`      the mean of s̄_i(θ) over these row indices, or over all; (q,)
    `s_rows(theta, rows)`     each row's own s̄_i(θ); (m, q)
    `objective(theta)`        F(θ), the negated mean log-likelihood
    `sample()`                the next mini-batch's row indices; (b,)
    `sample_pair()`           FIEM's two mini-batches
    `step_size`               γ for the coming update
    `n`, `batch_size`         the number of rows in the data, and in a mini-batch
    `inner_steps`, `rng`      the length of an inner loop, and a seeded NumPy generator
    ========================  ==============================================================

    Examples
    --------
    This is EM with momentum, whose `beta` is tuned by `compare`:

    >>> import emtool
    >>> @emtool.algorithm("Momentum EM", samples=False, grid={"beta": [0.2, 0.4, 0.6]})
    ... def momentum(problem, s, beta=0.4):
    ...     earlier = s
    ...     while True:
    ...         move = s - earlier
    ...         earlier = s
    ...         s = problem.s_bar(problem.T(s)) + beta * move
    ...         yield s
    >>> metrics = emtool.run(momentum, "synthetic", n=1000, epochs=5)
    """
    if not isinstance(label, str):
        raise TypeError("write @emtool.algorithm(...), with the brackets")
    traits = Traits(
        label=label,
        samples=samples,
        nested=samples and nested,
        warms_up=samples and warmup,
        stores_rows=stores_rows,
        opens=opens,
        grid=grid,
    )

    def declare(function: Function) -> Function:
        function.emtool_traits = traits  # type: ignore[attr-defined]
        return function

    return declare


def declared_traits(function: Callable[..., Any]) -> Traits | None:
    """What `algorithm` recorded on a function, or None if it is not decorated."""
    return getattr(function, "emtool_traits", None)
