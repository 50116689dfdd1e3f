"""What a sampler is asked to do, and what it returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

from bayes_cmar.bayes.convergence import MIN_ESS, Convergence
from bayes_cmar.core.spec import Array
from bayes_cmar.support.arguments import check_choice, check_count, check_probability
from bayes_cmar.support.threads import thread_count

Sampler = Literal["auto", "nuts", "tempering"]
# A dimension that marks our draws as not those of the PyMC graph's free variables.
DRAWN_BY = "drawn_by"
# With fewer in a chain, its cold rung may never have heard of the other modes.
MIN_ROUND_TRIPS = 5


@dataclass(frozen=True)
class Settings:
    """The arguments of `CMAR.sample`, which describes them, checked and with their defaults."""

    sampler: Sampler = "auto"
    draws: int = 1000
    tune: int = 400
    chains: int = 4
    max_extensions: int = 5
    target_accept: float = 0.8
    cores: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        check_choice("sampler", self.sampler, Sampler)
        least = {"draws": 8, "tune": 10, "chains": 1, "max_extensions": 0}
        plain: dict[str, Any] = {name: check_count(name, getattr(self, name), least[name]) for name in least}
        check_probability("target_accept", self.target_accept)
        plain |= {"sampler": str(self.sampler), "target_accept": float(self.target_accept)}
        plain |= {"cores": None if self.cores is None else thread_count(self.cores), "progress": bool(self.progress)}
        # NumPy's scalars cannot be saved, and the small ones overflow.
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    @property
    def workers(self) -> int:
        return min(thread_count(self.cores), self.chains)

    @property
    def for_nutpie(self) -> dict[str, Any]:
        shared = {name: getattr(self, name) for name in ("draws", "tune", "chains", "target_accept")}
        return shared | {"cores": self.workers, "progress_bar": self.progress}

    @property
    def extensions(self) -> int:
        """A run with too few draws to meet the ESS target is not extended in vain."""
        return self.max_extensions if self.draws * self.chains >= 2 * MIN_ESS else 0


@dataclass(eq=False)
class Run:
    """Draws (chains, draws, size) in standardised units, and what was done to get them.

    An error model with more parameters than a state holds puts them in `noise`, by name and for every draw. Those too
    large for that go in `latent`, for the draws ``states[:, ::latent_step]``.
    """

    states: Array
    stats: dict[str, Array]
    sampler: str
    convergence: Convergence
    notes: list[str] = field(default_factory=list)
    multimodal: bool = False
    noise: dict[str, Array] = field(default_factory=dict)
    latent: dict[str, Array] = field(default_factory=dict)
    latent_step: int = 1

    @property
    def divergences(self) -> int:
        return int(self.stats["diverging"].sum()) if "diverging" in self.stats else 0
