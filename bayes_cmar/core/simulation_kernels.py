"""The model's recursion, compiled."""

from bayes_cmar.core.matrix_kernels import add, mul, mult, put
from bayes_cmar.core.spec import Array
from bayes_cmar.support.jit import kernel


@kernel
def recurse(paths: Array, A1: Array, A2: Array, B1: Array, B2: Array) -> None:
    """Complete `paths` (n, T, d1, d2), which hold k + 1 levels and then each later date's shocks."""
    k = B1.shape[1]
    for n in range(paths.shape[0]):
        X = paths[n]
        change = X[0].copy()
        for t in range(k + 1, X.shape[0]):
            add(X[t], mult(mul(A1[n], X[t - 1]), A2[n]), 1.0)
            for i in range(k):
                put(change, 0, 0, X[t - 1 - i], 1.0)
                add(change, X[t - 2 - i], -1.0)
                add(X[t], mult(mul(B1[n, i], change), B2[n, i]), 1.0)
            add(X[t], X[t - 1], 1.0)
