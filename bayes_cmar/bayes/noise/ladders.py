"""Ladders whose replicas carry their own noise, and the record that is kept of them."""

import math

import numpy as np

from bayes_cmar.bayes.noise.choice import SHOWN
from bayes_cmar.bayes.noise.holes import holes_of, missing_scales
from bayes_cmar.bayes.noise.ladder_kernels import refresh, run_ladder
from bayes_cmar.bayes.noise.missing_kernels import completed, effects_of
from bayes_cmar.bayes.noise.replica_kernels import LEVEL, SCALARS, Layout, Rules, Series, replica_of
from bayes_cmar.bayes.prior.noise import draw_scalars, noise_hyperparameters, scalar_names
from bayes_cmar.bayes.prior.settings import free_precision
from bayes_cmar.bayes.target import Target
from bayes_cmar.bayes.tempering import Ladders, Record
from bayes_cmar.core.blocks import blocks, sizes_of, state_size
from bayes_cmar.core.design import Design
from bayes_cmar.core.moments import Rows
from bayes_cmar.core.restrictions import unrestricted
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import change_basis, unpack
from bayes_cmar.support.progress import Advance

# The numbers that a run may keep of Sigma, h and the missing cells, and the draws of them that it keeps in any case.
_LATENT_NUMBERS, _LATENT_DRAWS = 4_000_000, 100
# The anchor is the mean of this many cold states' errors.
_ANCHOR_DRAWS = 20
_SPELLS_WATCHED, _SERIES_WATCHED = 4, 8


def layout_of(target: Target) -> Layout:
    spec, noise, n = target.spec, target.noise, target.design.n
    choices = noise.covariance == "full", noise.tails == "student", noise.volatility == "stochastic"
    p, q = spec.n_cells, spec.n_free
    parts = [state_size(spec), len(SCALARS), n, n + q, p * p, target.design.missing.size]
    scalars, path, weights, root, missing, rows = np.cumsum(parts).tolist()
    variables, free = (spec.diff_lags + 2) * p + target.design.rows.restricted.shape[1], blocks(spec)["free"].start
    return Layout(
        *choices, p, n, q, free, scalars, path, weights, root, missing, rows, (variables, min(variables, n + q))
    )


def latent_step(layout: Layout, chains: int, draws: int) -> int:
    """The smallest step between kept draws of the large blocks that is within the limit, if it leaves enough."""
    each = (layout.cells**2 if layout.full else 0) + (layout.dates if layout.stochastic else 0)
    each += layout.rows - layout.missing
    within = math.ceil(draws / max(_LATENT_NUMBERS // (chains * max(each, 1)), 1))
    return max(min(within, draws // math.ceil(_LATENT_DRAWS / chains)), 1)


def _with_pseudo_dates(rows: Rows) -> Rows:
    q = rows.free.shape[1]
    blank = np.zeros((q, *rows.blocks.shape[1:]))
    return Rows(
        np.vstack([rows.free, np.eye(q)]), np.pad(rows.restricted, ((0, q), (0, 0))), np.vstack([rows.blocks, blank])
    )


def _by_date(values: Array) -> Array:
    """(dates, ...) as the kernels take it."""
    return np.array(values.reshape(len(values), math.prod(values.shape[1:])).T, dtype=float, order="C")


def _rules(design: Design, frames: list[Array]) -> Rules:
    spec = design.spec
    one, two = (
        rule.turned(frame)
        for rule, frame in zip(design.restrictions or map(unrestricted, spec.dims), frames, strict=True)
    )
    drifting = np.kron(np.eye(spec.dims[0])[list(spec.drifting)], np.eye(spec.dims[1]))
    return Rules(
        (one.df(spec.ranks[0]) > 0, two.df(spec.ranks[1]) > 0),
        (one.known.shape[1], two.known.shape[1]),
        (one.beta @ one.beta.T, two.beta @ two.beta.T),
        (one.alpha.T.copy(), two.alpha.T.copy()),
        drifting,
        drifting @ np.kron(*frames),
        blocks(spec)["drift"].start,
    )


def _known_first(states: Array, design: Design) -> Array:
    """The same models, in bases that start with the known vectors."""
    states = states.copy()
    factors = unpack(states, design.spec)
    for j, rule in enumerate(design.restrictions or ()):
        beta = factors.sides[j].beta
        turn = np.linalg.qr(beta.mT @ rule.known, mode="complete").Q
        change_basis(factors, j, beta @ turn, turn.mT)
    return states


class NoisyLadders(Ladders):
    """Ladders for any noise. Each chain starts from its own draw of the noise's scalars from their prior."""

    def __init__(self, target: Target, starts: Array, powers: Array, rng: np.random.Generator, cores: int) -> None:
        super().__init__(target, _known_first(starts, target.design), powers, rng, cores)
        spec = target.spec
        self.layout, self.noise_hyper = layout_of(target), noise_hyperparameters(target.priors, spec)
        self.rows = _with_pseudo_dates(target.design.roughly_filled.unweighted.rows)
        turned = self.rows.blocks.copy()
        turned[:, -2] = self.surface.frames[0].T @ turned[:, -2] @ self.surface.frames[1]
        variables = np.vstack([_by_date(turned), self.rows.restricted.T])
        anchors = self.rows.residuals(target.moments.with_free(starts), spec)
        rules = _rules(target.design, self.surface.frames)
        self.series = [
            Series(variables.copy("C"), _by_date(self.rows.free), _by_date(anchor), rules) for anchor in anchors
        ]
        holes = holes_of(target.design, self.surface.frames)
        self.holes = [holes._replace(anchor=effects_of(ladder[0], sizes_of(spec), holes)) for ladder in self.states]
        self.reference = np.kron(*(root @ root.T for root in unpack(starts[0], spec).roots))
        replicas = [self._replica(ladder[0], rng) for ladder in self.states]
        self.states = np.repeat(np.array(replicas)[:, None], len(powers), axis=1)
        self._refresh()

    def _replica(self, state: Array, rng: np.random.Generator) -> Array:
        spec, priors, n = self.target.spec, self.target.priors, self.layout.dates
        scalars, roots = draw_scalars(priors, spec, rng), unpack(state, spec).roots
        for root in roots:
            root *= np.sign(np.diag(root))
        weights = np.concatenate([np.ones(n), np.full(spec.n_free, free_precision(priors))])
        numbers, rows = [scalars.get(name, 0.0) for name in SCALARS], np.zeros(math.prod(self.layout.rows_shape))
        missing = np.zeros(self.target.design.missing.size)
        return np.concatenate([state, numbers, np.zeros(n), weights, np.kron(*roots).ravel(), missing, rows])

    def _refresh(self) -> None:
        for ladder, series, holes in zip(self.states, self.series, self.holes, strict=True):
            for flat in ladder:
                replica = replica_of(flat, self.layout)
                refresh(replica, sizes_of(self.target.spec), completed(series, holes, replica))

    @property
    def recorded(self) -> int:
        return self.layout.rows

    def advance_chain(self, chain: int, draws: Array, values: Array, thin: int) -> int:
        return run_ladder(
            self.states[chain],
            self.heading[chain],
            self.powers,
            sizes_of(self.target.spec),
            self.layout,
            self.series[chain],
            self.holes[chain],
            self.target.hyper,
            self.noise_hyper,
            self.rngs[chain],
            draws,
            values,
            thin,
            self.rejections[chain],
            self.scans,
        )

    def warm(self, scans: int, advance: Advance | None) -> None:
        """Run, and then move each chain's anchor to the mean errors of its later draws."""
        count = min(scans, 2 * _ANCHOR_DRAWS)
        states = self.run(count, round(scans / count), advance)[0][:, count // 2 :]
        for series, holes, late in zip(self.series, self.holes, states, strict=True):
            errors = np.sum([self.rows.residuals(state, self.target.spec) for state in late], axis=0)
            series.anchor[...] = _by_date(errors / len(late))
            effects = [effects_of(state, sizes_of(self.target.spec), holes) for state in self.surface.into_frame(late)]
            holes.anchor[...] = np.mean(effects, axis=0)
        self._refresh()

    def sample(self, draws: int, thin: int, advance: Advance | None, earlier: Record | None = None) -> Record:
        step = latent_step(self.layout, len(self.states), draws)
        # Every second draw from the first, so that those with Sigma and h are still `step` apart.
        parts = [earlier.halved(0)] if earlier else []
        done = draws // 2 if earlier else 0
        for replicas, _ in self.chunks(draws - done, thin, advance):
            parts.append(self._record(replicas, slice(-done % step, None, step), step))
            done += replicas.shape[1]
        return Record.joined(parts)

    def _record(self, replicas: Array, kept: slice, step: int) -> Record:
        """Of the cold `replicas` (chains, draws, size), with the large blocks only for those `kept`."""
        layout = self.layout
        states, scalars, path, _, root, missing = np.split(
            replicas, [layout.scalars, layout.path, layout.weights, layout.root, layout.missing], -1
        )
        noise = {name: scalars[..., SCALARS.index(name)].copy() for name in scalar_names(self.target.noise)}
        watched, latent = {SHOWN[name]: values for name, values in noise.items()}, {}
        if layout.full:
            root = root.reshape(*root.shape[:2], layout.cells, layout.cells)
            pivots, precision = np.diagonal(root, axis1=-2, axis2=-1), root @ root.mT
            latent["precision_root"] = root[:, kept].copy()
            size = np.linalg.norm(precision, axis=(-2, -1))
            watched["the size of the full precision"] = size
            watched["the determinant of Sigma"] = np.log(pivots).sum(axis=-1)
            if layout.cells > 1:
                watched["the direction of the full precision"] = (precision * self.reference).sum(axis=(-2, -1)) / size
        if layout.stochastic:
            noise["level"], latent["log_volatility"] = scalars[..., LEVEL].copy(), path[:, kept].copy()
            watched |= {"the last volatility": path[..., -1].copy(), "the highest volatility": path.max(axis=-1)}
            for i, spell in enumerate(np.array_split(path, min(_SPELLS_WATCHED, layout.dates), axis=-1)):
                watched[f"the volatility in part {i + 1} of the sample"] = spell.mean(axis=-1)
        if missing.size:
            design, series = self.target.design, self.holes[0].series
            latent["imputed"] = design.roughly_filled.X.flat[design.missing] + missing[:, kept] * missing_scales(design)
            # The mean over a long stretch is what moves most slowly.
            for place, most in enumerate(np.argsort(-np.bincount(series), kind="stable")[:_SERIES_WATCHED], start=1):
                watched[f"the missing values of incomplete series {place}"] = missing[..., series == most].mean(axis=-1)
        return Record(self.surface.out_of_frame(states), noise, latent, watched, step)
