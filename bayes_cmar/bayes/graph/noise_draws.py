"""The errors' part of a `Run`, gathered draw by draw from the PyMC graph's reported quantities."""

from itertools import count
from typing import Any

import numpy as np

from bayes_cmar.bayes.graph.reported import noise_dims
from bayes_cmar.bayes.noise.choice import SHOWN
from bayes_cmar.bayes.noise.ladders import latent_step, layout_of
from bayes_cmar.bayes.run import Settings
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack

_RUN_NAMES = {shown: name for name, shown in SHOWN.items()} | {"volatility_level": "level"}
_SIZE, _DIRECTION = "the size of the full precision", "the direction of the full precision"
_OF_VOLATILITY = [f"the {part} volatility" for part in ("first", "middle", "last", "spread of the")]


class NoiseDraws:
    """Turns each draw of the quantities in `names` into a few numbers, and keeps Sigma and h at every `step`.

    nutpie does not say which chain a draw is from, so the numbers include a ticket for whatever was kept.
    The direction of Sigma is measured against the covariance of the `reference` state.
    """

    def __init__(self, target: Target, reference: Array, settings: Settings) -> None:
        self.names, self.tune = list(noise_dims(target.noise)), settings.tune
        self.step = latent_step(layout_of(target), settings.chains, settings.draws)
        self.scales = target.design.units.cell_scales.ravel()
        self.columns = ["ticket", *(name for name in self.names if name in _RUN_NAMES)]
        if "Sigma" in self.names:
            guide = np.kron(*(root @ root.T for root in unpack(reference, target.spec).roots))
            self.guide = guide / np.linalg.norm(guide)
            self.columns += [_SIZE, _DIRECTION] if guide.size > 1 else [_SIZE]
        if "volatility" in self.names:
            self.columns += _OF_VOLATILITY
        self.tickets = count()
        self.kept: dict[int, dict[str, Array]] = {}

    def summarise(self, number: int, values: dict[str, Array]) -> Array:
        """The `columns` at a chain's step of this `number`, counted from the start of its warm-up."""
        ticket, latent = next(self.tickets), {}
        found: dict[str, Any] = {**values, "ticket": ticket}
        if "Sigma" in self.names:
            precision = np.linalg.inv(values["Sigma"].reshape(self.guide.shape) / np.outer(self.scales, self.scales))
            latent["precision"], size = precision, np.linalg.norm(precision)
            found |= {_SIZE: size, _DIRECTION: (precision * self.guide).sum() / size}
        if "volatility" in self.names:
            latent["log_volatility"] = h = 2 * np.log(values["volatility"])
            found.update(zip(_OF_VOLATILITY, (h[0], h[len(h) // 2], h[-1], h.std()), strict=True))
        if number >= self.tune and (number - self.tune) % self.step == 0:
            self.kept[ticket] = latent
        return np.array([found[name] for name in self.columns], dtype=float)

    def gather(self, summaries: Array) -> tuple[dict[str, Array], dict[str, Array], dict[str, Array]]:
        """From `summaries` (chain, draw, column): a run's `noise` and `latent`, and the series that must converge."""
        series = dict(zip(self.columns, np.moveaxis(summaries, -1, 0).copy(), strict=True))
        kept = [[self.kept[int(ticket)] for ticket in chain] for chain in series.pop("ticket")[:, :: self.step]]
        latent = {name: np.array([[draw[name] for draw in chain] for chain in kept]) for name in kept[0][0]}
        if "precision" in latent:
            latent["precision_root"] = np.linalg.cholesky(latent.pop("precision"))
        noise = {new: series[old] for old, new in _RUN_NAMES.items() if old in series}
        series.pop("volatility_level", None)
        return noise, latent, series
