"""The errors' law under a set of draws. Topics ask this object, and assume nothing about the errors themselves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from bayes_cmar.bayes.noise import sizes
from bayes_cmar.bayes.noise.choice import KRONECKER, SHOWN, Noise, noise_with
from bayes_cmar.bayes.prior import density
from bayes_cmar.bayes.prior.noise import noise_log_prior
from bayes_cmar.bayes.prior.settings import Priors
from bayes_cmar.bayes.run import Run
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.covariance import FullRoot, Roots
from bayes_cmar.core.design import Design
from bayes_cmar.core.granger import largest_root
from bayes_cmar.core.kronecker import kron
from bayes_cmar.core.moments import Rows
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.simulation import draw_errors, draw_tail_scales
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack
from bayes_cmar.core.thinning import batches, pooled
from bayes_cmar.errors import SeparabilityWarning, SpecificationError
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.arguments import check_choice

Covariance = Literal["auto", "kronecker", "unrestricted"]
_WEIGHING_DRAWS = 50


def residual_pool(fitted: Estimate) -> Array:
    """Centred residuals (n, d1, d2) in the data's units, enlarged for the coefficients that were fitted."""
    spec, residuals = fitted.design.spec, fitted.design.residuals(fitted.state)
    used = spec.n_parameters + 1 - sum(d * (d + 1) // 2 for d in spec.dims)
    return (residuals - residuals.mean(axis=0)) / np.sqrt(1 - used / residuals.size)


@dataclass(frozen=True, eq=False)
class Errors:
    """The errors of `design` under each of `states` (n, size).

    Attributes
    ----------
    pool : residuals. With them, future errors are whole matrices drawn from these, and not from the model.
    scalars : a `Run`'s noise, (n,) each. The paper's model has none.
    latent, places : a `Run`'s large blocks, pooled, and each draw's place in them. Choosing draws copies none.
    """

    design: Design
    states: Array
    pool: Array | None = None
    scalars: dict[str, Array] = field(default_factory=dict)
    latent: dict[str, Array] = field(default_factory=dict)
    places: Array = field(default_factory=lambda: np.zeros(0, dtype=int))

    @classmethod
    def of_run(cls, design: Design, run: Run, *, every_draw: bool = False) -> "Errors":
        """The draws whose latent blocks were kept. With `every_draw`, the others borrow those of the last such."""
        chains, draws, _ = run.states.shape
        chosen = slice(None, None, 1 if every_draw else run.latent_step)
        places = np.add.outer(
            math.ceil(draws / run.latent_step) * np.arange(chains), np.arange(draws) // run.latent_step
        )
        scalars = {name: values[:, chosen].ravel() for name, values in run.noise.items()}
        latent = {name: values.reshape(-1, *values.shape[2:]) for name, values in run.latent.items()}
        return cls(design, pooled(run.states[:, chosen]), None, scalars, latent, places[:, chosen].ravel())

    @property
    def noise(self) -> Noise:
        return noise_with(self.scalars)

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, index: slice | Array) -> "Errors":
        scalars = {name: values[index] for name, values in self.scalars.items()}
        places = self.places[index] if self.latent else self.places
        return replace(self, states=self.states[index], scalars=scalars, places=places)

    def spaced(self, count: int) -> "Errors":
        """Exactly `count` evenly spaced draws, with repeats if there are fewer."""
        return self[np.arange(count) * len(self) // count]

    def thinned(self, count: int) -> "Errors":
        return self.spaced(min(count, len(self)))

    def batches(self, numbers_each: int) -> Iterator["Errors"]:
        latent = sum(values[0].size for values in self.latent.values())
        latent += self.design.X.size if self.design.missing.size else 0
        return (self[part] for part in batches(len(self), numbers_each + latent))

    def each(self) -> Iterator["Errors"]:
        return (self[i : i + 1] for i in range(len(self)))

    def as_chosen(self, covariance: Covariance, fitted: Estimate) -> "Errors":
        """These errors, or the residuals of `fitted` if those are asked for or the data reject the paper's errors."""
        check_choice("covariance", covariance, Covariance)
        if self.noise.covariance == "full":
            if covariance == "kronecker":
                raise SpecificationError("this posterior has a full covariance, so covariance cannot be 'kronecker'")
            return self
        rejected = fitted.separability.rejected
        if covariance == "unrestricted" or (covariance == "auto" and rejected and self.noise == KRONECKER):
            # Where cells were imputed, the residuals would repeat the very covariance that is in doubt.
            if not self.design.missing.size:
                return replace(self, pool=residual_pool(fitted))
            if covariance == "unrestricted":
                raise SpecificationError(
                    "covariance='unrestricted' uses the residuals, which needs complete data. Fit the model with "
                    "noise='flexible', which has a full covariance"
                )
        if rejected:
            message = "the shocks have the Kronecker covariance, which these data reject"
            warn([SeparabilityWarning(f"{message}, so they may misstate which cells move together")])
        return self

    @property
    def covariance_name(self) -> str:
        return self.noise.covariance if self.pool is None else "unrestricted"

    @cached_property
    def parameters(self) -> Parameters:
        return self.design.parameters(self.states)

    def largest_roots(self) -> Array:
        """Each draw's largest stable root, computed a few at a time."""
        spec = self.design.spec
        return np.concatenate(
            [largest_root(part.parameters) for part in self.batches((spec.diff_lags * spec.n_cells) ** 2)]
        )

    def complete(self, design: Design) -> Design:
        """`design`, which starts with the fitted dates, with each draw's own values in any missing cells."""
        if not design.missing.size:
            return design
        return design.completed(self.latent["imputed"][self.places][:, np.isin(self.design.missing, design.missing)])

    @cached_property
    def completed(self) -> Design:
        """The fitted design as each draw completes it."""
        return self.complete(self.design)

    @property
    def _covariance(self) -> Roots | FullRoot:
        """Sigma, in standardised units."""
        if "precision_root" in self.latent:
            return FullRoot(self.latent["precision_root"][self.places], self.design.spec.dims)
        return unpack(self.states, self.design.spec).roots

    @property
    def _nu(self) -> Array | None:
        """(n, 1), to go with dates."""
        return self.scalars["nu"][:, None] if "nu" in self.scalars else None

    @property
    def volatility(self) -> Array:
        """exp(h / 2) at the sample's dates, (n, dates). Its geometric mean over them is 1."""
        if "log_volatility" in self.latent:
            return np.exp(self.latent["log_volatility"][self.places] / 2)
        return np.ones((len(self), self.design.n))

    @property
    def mean_size(self) -> Array:
        """The mean of λ_t over the sample, (n,): the errors' covariance is Sigma times this on an average date."""
        tails = self.scalars["nu"] / (self.scalars["nu"] - 2) if "nu" in self.scalars else 1.0
        return (self.volatility**2).mean(axis=1) * tails

    @property
    def full_covariance(self) -> Array:
        """Sigma (n, cells, cells) in the data's units, with the cells row by row, for a noise that has a full one."""
        covariance, scales = self._covariance, self.design.units.cell_scales.ravel()
        assert isinstance(covariance, FullRoot)
        return covariance.Sigma * np.outer(scales, scales)

    def _white(self, rows: Rows) -> Array:
        return self._covariance.whiten(rows.residuals(self.states, self.design.spec))

    def scaled(self) -> Array:
        """The residuals (n, dates, d1, d2) without their covariance and volatility, but with their tails.

        Each entry is the error of its cell given that date's later cells, read row by row.
        """
        return self._white(self.completed.rows) / self.volatility[..., None, None]

    def whitened(self) -> Array:
        """The `scaled` residuals, made independent standard normal if the model is right."""
        scaled = self.scaled()
        if self._nu is None:
            return scaled
        squares = np.maximum(_squares(scaled), 1e-100)  # A date's errors can all be zero.
        return scaled * np.sqrt(sizes.normal_squares(squares, scaled[0, 0].size, self._nu) / squares)[..., None, None]

    def weights(self) -> Array:
        """The mean of 1 / λ_t given each date's errors, (n, dates): how much that date counts."""
        return sizes.weight(_squares(self.scaled()), self.design.spec.n_cells, self._nu) / self.volatility**2

    def _follow(self, later: Rows | None) -> tuple[sizes.Volatility, list[Array]]:
        """The volatility after the sample and any `later` dates, and each of their predictive log kernels."""
        phi, sigma, level = (self.scalars[name] for name in ("phi", "sigma", "level"))
        last = self.latent["log_volatility"][self.places, -1]
        latest, kernels = sizes.Volatility(phi, sigma, level, last, np.zeros(len(self))), []
        for squares in () if later is None else _squares(self._white(later)).T:
            latest, kernel = latest.observe(squares, self.design.spec.n_cells, self.scalars.get("nu"))
            kernels.append(kernel)
        return latest, kernels

    def log_densities(self, later: Rows | None = None) -> Array:
        """Each date's log-density (n, dates) in the data's units.

        The sample's dates are scored given their volatility. For `later` ones it is predicted from the dates before.
        """
        cells = self.design.spec.n_cells
        if later is None:
            kernels = sizes.log_kernel(_squares(self.scaled()), cells, self._nu) - cells * np.log(self.volatility)
        elif self.noise.volatility == "constant":
            kernels = sizes.log_kernel(_squares(self._white(later)), cells, self._nu)
        else:
            kernels = np.column_stack(self._follow(later)[1])
        return self._covariance.log_normaliser[:, None] + kernels + self.design.log_jacobian

    def _draw(self, volatility: Array, rng: np.random.Generator) -> Array:
        """Errors in standardised units, for dates with this `volatility` (n, dates)."""
        white = rng.standard_normal((*volatility.shape, *self.design.spec.dims))
        if "nu" in self.scalars:
            volatility = volatility * np.sqrt(draw_tail_scales(self.scalars["nu"], volatility.shape[1], rng))
        return self._covariance.colour(white * volatility[..., None, None])

    def replicates(self, rng: np.random.Generator) -> Array:
        """New errors (n, dates, d1, d2) for the sample's dates and their volatility, in standardised units."""
        return self._draw(self.volatility, rng)

    def by_cell(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each cell's log-density given those that `scaled` conditions on, and a replicate less its value."""
        sd = self.design.units.cell_scales * self._covariance.conditional_sd[:, None] * self.volatility[..., None, None]
        scaled, freedom = self.scaled(), None
        if self._nu is not None:
            # The later cells tell how large this date's errors are.
            squares = scaled.reshape(*scaled.shape[:2], -1) ** 2
            later = (np.cumsum(squares[..., ::-1], axis=-1)[..., ::-1] - squares).reshape(scaled.shape)
            nu = self._nu[..., None, None]
            freedom = nu + np.arange(squares.shape[-1])[::-1].reshape(self.design.spec.dims)
            spread = np.sqrt((nu + later) / freedom)
            scaled, sd = scaled / spread, sd * spread
        new = rng.standard_normal(scaled.shape) if freedom is None else rng.standard_t(freedom, scaled.shape)
        return sizes.log_kernel(scaled**2, 1, freedom) - np.log(sd) - 0.5 * np.log(2 * np.pi), sd * (new - scaled)

    def future(self, steps: int, rng: np.random.Generator, later: Rows | None = None) -> Array:
        """Errors (n, steps, d1, d2) in the data's units, for the dates after the sample and any `later` ones."""
        if self.pool is not None:
            return self.pool[rng.integers(len(self.pool), size=(len(self), steps))]
        if self.noise == KRONECKER:
            return draw_errors(self.parameters, steps, rng)
        return (
            self._draw(np.exp(self._log_volatility(steps, 1, rng, later)[0] / 2), rng) * self.design.units.cell_scales
        )

    def _log_volatility(self, steps: int, count: int, rng: np.random.Generator, later: Rows | None) -> Array:
        if self.noise.volatility == "constant":
            return np.zeros((count, len(self), steps))
        latest = self._follow(later)[0]
        return np.array([latest.future(steps, rng) for _ in range(count)])

    def future_sizes(self, steps: int, count: int, rng: np.random.Generator, later: Rows | None = None) -> Array:
        """`count` paths of λ for each draw, (count, n, steps), given which the future errors are normal."""
        paths = np.exp(self._log_volatility(steps, count, rng, later))
        if "nu" in self.scalars:
            paths *= draw_tail_scales(np.tile(self.scalars["nu"], (count, 1)), steps, rng)
        return paths

    @property
    def dense_covariance(self) -> Array:
        """Sigma (n, cells, cells) in the data's units, with the cells row by row. With a pool, it is the pool's."""
        if self.pool is not None:
            flat = self.pool.reshape(len(self.pool), -1)
            return np.broadcast_to(flat.T @ flat / len(flat), (len(self), flat.shape[1], flat.shape[1]))
        if self.noise.covariance == "full":
            return self.full_covariance
        return kron(self.parameters.Sigma1, self.parameters.Sigma2)

    def log_prior(self, priors: Priors) -> Array:
        """Each draw's log prior, up to terms that are free of `priors`."""
        scalars = noise_log_prior(self.scalars, self.design.spec, priors)
        return density.log_prior(self.states, self.design.spec, priors, self._covariance) + sum(scalars.values())

    def log_prior_terms(self, priors: Priors) -> dict[str, Array]:
        """The stated priors' log-densities, by parameter."""
        spec = self.design.spec
        scalars = {SHOWN[name]: term for name, term in noise_log_prior(self.scalars, spec, priors).items()}
        return density.log_prior_terms(self.states, spec, priors, self._covariance) | scalars

    def reweighted(self, design: Design) -> Design:
        """`design` with each date weighted as these draws weigh it on average."""
        weights = np.mean([draw.weights()[0] for draw in self.thinned(_WEIGHING_DRAWS).each()], axis=0)
        return replace(design, weights=weights)


def _squares(white: Array) -> Array:
    return (white**2).sum(axis=(-2, -1))
