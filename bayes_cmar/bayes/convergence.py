"""R-hat and effective sample sizes of identified quantities."""

from dataclasses import dataclass

import numpy as np

from bayes_cmar.core.blocks import blocks
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import unpack

MAX_RHAT, MIN_ESS = 1.01, 400
_FIXED = 1e-9


def monitored(states: Array, spec: Spec, reference: Array) -> dict[str, Array]:
    """Quantities (chains, draws) that no sign, rotation or split of scale affects.

    They are the projectors that are not constant, the sizes of the Kronecker products, and the products'
    cosines with the `reference` state's, which tell apart modes that share their spaces.
    """
    (sides, _, _, roots), (fixed, _, _, fixed_roots) = unpack(states, spec), unpack(reference, spec)
    series = {}
    for j in spec.open_sides:
        projector = sides[j].beta @ sides[j].beta.mT
        for a, b in zip(*np.triu_indices(spec.dims[j]), strict=True):
            # A restriction can fix an entry, and leave only rounding to vary.
            if not spec.held or np.ptp(projector[..., a, b]) > _FIXED:
                series[f"projector{j + 1}[{a}, {b}]"] = projector[..., a, b]
    for cell, values in enumerate(np.moveaxis(states[..., blocks(spec)["drift"].start :], -1, 0)):
        series[f"drift {cell + 1}"] = values
    terms = {"A": [(s.A, f.A) for s, f in zip(sides, fixed, strict=True)]} if spec.n_relations else {}
    for i in range(spec.diff_lags):
        terms[f"B (lag {i + 1})"] = [(s.B[..., i, :, :], f.B[i]) for s, f in zip(sides, fixed, strict=True)]
    terms["the precision"] = [(s @ s.mT, f @ f.T) for s, f in zip(roots, fixed_roots, strict=True)]
    for name, pair in terms.items():
        size = np.prod([np.linalg.norm(drawn, axis=(-2, -1)) for drawn, _ in pair], axis=0)
        series[f"the size of {name}"] = size
        if spec.n_cells > 1:
            overlap = np.prod([(drawn * at).sum(axis=(-2, -1)) for drawn, at in pair], axis=0)
            series[f"the direction of {name}"] = overlap / size
    return series


@dataclass(frozen=True)
class Convergence:
    """The largest rank-normalised R-hat and the smallest bulk ESS, and the quantities that have them."""

    rhat: float
    rhat_of: str
    ess: float
    ess_of: str

    @property
    def met(self) -> bool:
        return self.rhat <= MAX_RHAT and self.ess >= MIN_ESS


def convergence(states: Array, spec: Spec, reference: Array, extra: dict[str, Array] | None = None) -> Convergence:
    from arviz_stats.base import array_stats

    series = monitored(states, spec, reference) | (extra or {})
    names, values = list(series), np.stack(list(series.values()))
    if len(states) == 1:
        # R-hat needs two chains; the halves of one are the nearest thing.
        values = values[..., : values.shape[-1] // 2 * 2].reshape(len(names), 2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.nan_to_num(array_stats.rhat(values), nan=np.inf, posinf=np.inf)
        ess = np.nan_to_num(array_stats.ess(values, method="bulk"), nan=0.0)
    return Convergence(float(rhat.max()), names[rhat.argmax()], float(ess.min()), names[ess.argmin()])
