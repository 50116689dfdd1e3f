"""Linear restrictions on a side's alpha and beta."""

from dataclasses import dataclass

from bayes_cmar.core.spec import Array


@dataclass(frozen=True, eq=False)
class Restriction:
    """span(known) ⊂ span(beta_j) ⊂ span(beta), and span(alpha_j) ⊂ span(alpha).

    Each is an orthonormal basis in standardised units: (d, 0) and (d, d) where nothing is restricted.
    """

    beta: Array
    known: Array
    alpha: Array

    def df(self, rank: int) -> int:
        """The number of parameters that it removes from a side of this rank."""
        (d, h), s, g = self.beta.shape, self.known.shape[1], self.alpha.shape[1]
        return rank * (d - h) + s * (h - rank) + rank * (d - g)

    def turned(self, frame: Array) -> "Restriction":
        """The same restriction on ``frame.T @ beta``, as a `Surface` holds it."""
        return Restriction(frame.T @ self.beta, frame.T @ self.known, self.alpha)


type Restrictions = tuple[Restriction, Restriction]
