"""The likelihoods of columns, and their functions behind a switch: `log_density(kind, base, point, cell)` and so on."""

from collections.abc import Callable
from typing import Any

from nrm_kernels.core.jit import inline
from nrm_kernels.mixture.likelihoods.category import CATEGORY
from nrm_kernels.mixture.likelihoods.count import COUNT

LIKELIHOODS = (COUNT, CATEGORY)


def _switch(name: str, position: int = 0) -> Callable[..., Any]:
    """Nested tests of the kind, because Numba cannot cache a kernel that is given a function."""
    own = getattr(LIKELIHOODS[position], name)
    if position == len(LIKELIHOODS) - 1:

        def call(kind: int, *arguments: Any) -> Any:
            return own(*arguments)
    else:
        others = _switch(name, position + 1)

        def call(kind: int, *arguments: Any) -> Any:
            return own(*arguments) if kind == position else others(kind, *arguments)

    call.__qualname__ = f"{name}_from_{position}"  # compiled code is linked by name
    return inline(call)


add_cell = _switch("add_cell")
log_evidence = _switch("log_evidence")
draw_point = _switch("draw_point")
log_density = _switch("log_density")
draw_cell = _switch("draw_cell")
