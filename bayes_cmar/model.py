"""The model: data and a specification, and the way in to every estimator."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayes_cmar.bayes import sampling
from bayes_cmar.bayes.noise.choice import NoiseOption, NoiseRule, check_noise
from bayes_cmar.bayes.prior.settings import Priors, check_priors
from bayes_cmar.bayes.run import Sampler, Settings
from bayes_cmar.classical.estimate import Estimate, Method, estimate
from bayes_cmar.core.spec import EXTRAS, Deterministic
from bayes_cmar.data import quantities
from bayes_cmar.data.events import Dated
from bayes_cmar.data.missing import Missing
from bayes_cmar.data.problem import prepare
from bayes_cmar.data.stated import Restrictions, matrices
from bayes_cmar.display.wording import describe_model
from bayes_cmar.draws import Draws, Holder, Model
from bayes_cmar.errors import SpecificationError
from bayes_cmar.forecasting.evaluation import Evaluation, with_benchmarks
from bayes_cmar.forecasting.origins import Forecaster, Plan
from bayes_cmar.results.fit import Fit
from bayes_cmar.results.posterior import Posterior
from bayes_cmar.results.vector_fit import VectorFit
from bayes_cmar.support.alerts import warn, warn_of_unused
from bayes_cmar.support.arguments import check_count, check_flag
from bayes_cmar.support.parallel import Workers
from bayes_cmar.support.seeds import Seed, recordable
from bayes_cmar.support.threads import single_threaded, thread_count

if TYPE_CHECKING:
    import pymc as pm


class CMAR(Holder[Model]):
    """A cointegrated matrix autoregression for a panel of trending series.

    At each date the panel is a matrix, such as d1 indicators by d2 countries. The model looks for long-run relations
    among its rows and among its columns. Fit it with `sample` or `fit_mle`.

    Parameters
    ----------
    X : array_like, xarray.DataArray or pandas.DataFrame
        The levels, with shape (T, d1, d2). Labels and dates carry through to the results.
    ranks : tuple of int
        The numbers of row and column relations, (r1, r2), with 0 < r_j ≤ d_j. Use (0, 0) for no cointegration.
        `select_ranks` recommends a pair.
    diff_lags : int, default 1
        The number of lagged differences, k.
    deterministic : {"none", "constant", "restricted_constant", "restricted_trend"}, default "constant"
        The constant and trend. "constant" is a free constant, and "restricted_constant" is one inside the relations.
        "restricted_trend" is a free constant, and a trend inside the relations.
    seasons : int, optional
        The number of seasons, for centred seasonal dummies.
    exog : array_like or pandas.DataFrame, optional
        Stationary regressors, (T, n). Row t enters the equation for ΔX_t.
    events : dict, optional
        One-off dates by name, such as ``{"crisis": "2008-Q4"}``. Each gets a dummy that frees every cell on that date.
    shifts : dict, optional
        Dates of lasting change by name, such as ``{"euro": "1999-Q1"}``. From each on, every relation has a new level.
    drift : str or list of str, optional
        The rows that drift, such as ``["y"]``. The others have no trend. It takes the place of `deterministic`: X_t -
        M·t has only a constant inside the relations, and M is zero outside these rows.
    restrictions : Restrictions, optional
        A theory to impose on the relations, or on who adjusts.
    noise : {"kronecker", "flexible", "auto"} or Noise, default "kronecker"
        The posterior's model for the errors. "kronecker" is the paper's. "flexible" has a full covariance, heavy tails
        and changing volatility, which most real panels need. "auto" turns on those that the checks call for, and a
        `Noise` those that you choose. The MLE and least squares do not depend on it.
    missing : {"error", "impute"}, default "error"
        What to do about missing cells. "error" refuses a panel that has NaN. "impute" treats each NaN, and each date
        that is absent, as a further unknown of the posterior. Values are taken to be missing at random. The frequentist
        fits need complete data.
    priors : Priors, optional
        The scales of the prior. The defaults suit data in any units.

    Notes
    -----
    The model is::

        ΔX_t = A1 X_{t-1} A2' + Σ_i B_i1 ΔX_{t-i} B_i2' + D + E_t,   A_j = α_j β_j'

    with Cov(vec E_t) = Σ2 ⊗ Σ1 unless `noise` says otherwise. The relations β1' X_t β2 are stationary.

    Examples
    --------
    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> X = bc.simulate(truth, 300, seed=1)
    >>> model = bc.CMAR(X, (1, 1), diff_lags=2, noise="flexible")
    >>> model.data.shape
    (300, 3, 2)
    >>> model.noise
    Noise(covariance='full', tails='student', volatility='stochastic')
    """

    def __init__(
        self,
        X: Any,
        ranks: tuple[int, int],
        *,
        diff_lags: int = 1,
        deterministic: Deterministic = "constant",
        seasons: int | None = None,
        exog: Any = None,
        events: Dated = None,
        shifts: Dated = None,
        drift: str | Sequence[str] | None = None,
        restrictions: Restrictions | None = None,
        noise: NoiseOption = "kronecker",
        missing: Missing = "error",
        priors: Priors | None = None,
    ) -> None:
        priors, rule = check_priors(priors), check_noise(noise)
        if not isinstance(restrictions, Restrictions | None):
            example = "Restrictions(known1={'r': 1, 'lr': -1})"
            raise SpecificationError(f"restrictions must be a Restrictions, such as {example}, not {restrictions!r}")
        problem = prepare(
            X,
            ranks,
            diff_lags=diff_lags,
            deterministic=deterministic,
            seasons=seasons,
            exog=exog,
            events=events,
            shifts=shifts,
            drift=drift,
            missing=missing,
        )
        problem = problem.restricted(matrices(problem, vars(restrictions) if restrictions else {}))
        super().__init__(Model(problem, priors, rule))
        warn(self._problem.warnings)

    @property
    def priors(self) -> Priors:
        """The scales of the prior."""
        return self._record.priors

    @property
    def noise(self) -> NoiseRule:
        """The model for the errors: a `Noise`, or "auto", which leaves the choice to each fit."""
        return self._record.noise

    def _fit(self, method: Method, seed: Seed, starts: int | None = None, cores: int | None = None) -> Draws:
        seed = recordable(seed)
        found = estimate(
            self._problem.design.roughly_filled, method, seed=seed, starts=starts, cores=thread_count(cores)
        )
        return Draws.of_estimate(self._record, found, seed)

    def fit_mle(self, *, seed: Seed = None, starts: int | None = None, cores: int | None = None) -> Fit:
        """Fit the model by maximum likelihood.

        The likelihood can have several peaks. The search tries new starting points until new peaks stop appearing.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. By default one is drawn, and recorded in the result.
        starts : int, optional
            A fixed number of starting points to try instead. With a `drift`, up to three searches make that many each.
        cores : int, optional
            The most threads to use. The default is one for each core. No result depends on it.

        Returns
        -------
        Fit
            The estimates at the highest peak.

        Examples
        --------
        >>> import bayes_cmar as bc
        >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
        >>> X = bc.simulate(truth, 300, seed=1)
        >>> fit = bc.CMAR(X, (1, 1)).fit_mle(seed=0)
        >>> fit.converged
        True
        >>> fit.beta1.dims
        ('row', 'relation1')
        """
        self._problem.need_complete("fit_mle")
        fit = Fit(self._fit("mle", seed, starts, cores))
        warn(fit.warnings, self._problem.warnings)
        return fit

    def fit_lse(self, *, seed: Seed = None, starts: int | None = None, cores: int | None = None) -> Fit:
        """Fit the model by least squares.

        Unlike the MLE, the estimate depends on the series' units.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. By default one is drawn, and recorded in the result.
        starts, cores : int, optional
            The number of starting points and of threads, as in `fit_mle`.

        Returns
        -------
        Fit
            The best estimates that the search found.
        """
        self._problem.need_complete("fit_lse")
        fit = Fit(self._fit("lse", seed, starts, cores))
        warn(fit.warnings, self._problem.warnings)
        return fit

    def fit_johansen(self, rank: int | None = None) -> VectorFit:
        """Fit Johansen's vector model to all the cells, for comparison.

        It treats the panel as one long vector, vec(X), and ignores its rows and columns.

        Parameters
        ----------
        rank : int, optional
            The number of relations. The default is r1·r2.

        Returns
        -------
        VectorFit
            The estimates and the trace statistics.
        """
        self._problem.need_complete("fit_johansen")
        return VectorFit(self._problem, self._problem.spec.n_relations if rank is None else rank)

    def sample(
        self,
        draws: int = Settings.draws,
        *,
        tune: int = Settings.tune,
        chains: int = Settings.chains,
        sampler: Sampler = Settings.sampler,
        seed: Seed = None,
        max_extensions: int = Settings.max_extensions,
        target_accept: float = Settings.target_accept,
        starts: int | None = None,
        cores: int | None = None,
        progress: bool = True,
        pymc_model: "pm.Model | None" = None,
    ) -> Posterior:
        """Draw from the posterior, which is the Bayesian fit of the model.

        Parameters
        ----------
        draws : int, default 1000
            The number of draws to keep in each chain.
        tune : int, default 400
            The number of warm-up steps in each chain.
        chains : int, default 4
            The number of chains.
        sampler : {"auto", "nuts", "tempering"}, default "auto"
            How to sample. "auto" uses "nuts" where one mode holds the mass, and "tempering" elsewhere or if NUTS fails.
            It also uses tempering for a large model, for missing cells, and for any `noise` but the paper's. With the
            last two, "nuts" samples the PyMC graph, which is slower.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. By default one is drawn, and recorded in the result.
        max_extensions : int, default 5
            How often the run may double to reach R-hat ≤ 1.01 and an effective sample size of 400. A longer run is
            thinned back to `draws`. NUTS doubles at most twice. Runs of under 800 draws in all never do.
        target_accept : float, default 0.8
            NUTS's target acceptance rate.
        starts : int, optional
            The number of starting points in the search for peaks, as in `fit_mle`.
        cores : int, optional
            The most threads to use. The default is one for each core. The draws do not depend on it.
        progress : bool, default True
            Whether to show progress.
        pymc_model : pymc.Model, optional
            A model from `to_pymc`, perhaps extended, to sample by NUTS instead.

        Returns
        -------
        Posterior
            The draws, with methods to read, test and forecast from them.

        Examples
        --------
        This run is short, to be quick. Keep the defaults for real work.

        >>> import bayes_cmar as bc
        >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
        >>> X = bc.simulate(truth, 300, seed=1)
        >>> post = bc.CMAR(X, (1, 1)).sample(200, chains=2, seed=0, progress=False)
        >>> post.draws("beta1").shape
        (2, 200, 3, 1)
        >>> post.interval("beta1").dims
        ('row', 'relation1', 'bound')
        """
        settings = Settings(sampler, draws, tune, chains, max_extensions, target_accept, cores, progress)
        if sampler == "tempering" and target_accept != Settings.target_accept:
            warn_of_unused("target_accept", "on tempering")
        if sampler == "nuts" or pymc_model is not None:
            self._problem.spec.refuse("NUTS", EXTRAS, "Leave the sampler to its default, which is tempering")
        starts = None if starts is None else check_count("starts", starts, 1)
        mle = self._fit("mle", seed, starts, cores)
        rng, added = np.random.default_rng([mle.seed, 1]), xr.Dataset()
        target, extended = self._record.target(mle.estimate), pymc_model is not None
        if not extended and (target.is_papers or sampler != "nuts"):
            if sampler == "auto" and not target.is_papers and target_accept != Settings.target_accept:
                warn_of_unused("target_accept", "on tempering, which this model needs")
            run = sampling.sample(target, mle.estimate, settings, rng)
        else:
            from bayes_cmar.bayes.graph.extended import sample_extended

            reported = quantities.names(self._problem.spec)
            graph = pymc_model if extended else self._graph(mle.estimate)
            run, added = sample_extended(graph, target, mle.estimate, reported, settings, rng, extended=extended)
        if self.noise == "auto":
            run.notes.insert(0, self._record.chosen_noise(mle.estimate)[1])
        record = asdict(settings) | {"starts": starts, "extended": extended}
        posterior = Posterior(mle.with_run(run, record, new=True))
        posterior.idata["posterior"].update(dict(added.data_vars))
        warn(posterior.warnings, self._problem.warnings)
        return posterior

    def evaluate_forecasts(
        self,
        steps: int,
        *,
        methods: Forecaster | Sequence[Forecaster] = "mle",
        start: Any = None,
        window: int | None = None,
        every: int | None = None,
        exog_known: bool = False,
        prob: float = 0.95,
        draws: int = 1000,
        seed: Seed = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
    ) -> Evaluation:
        """Measure how well the model would have forecast the panel's later dates.

        The model is refitted at a series of origins, each time on the earlier dates alone. Four benchmarks are always
        scored too: the same model without cointegration, the vector model of rank r1·r2, and a random walk with and
        without drift.

        Parameters
        ----------
        steps : int
            The last horizon. Forecasts 1 to `steps` ahead are scored.
        methods : {"mle", "lse", "posterior"} or list of them, default "mle"
            The estimators to score. With ``noise="auto"``, each posterior chooses its own errors.
        start : str, int or date, optional
            The first date to forecast. By default the first fit takes one `window`, or half the dates.
        window : int, optional
            The number of dates in each fit. By default a fit takes all the dates up to its origin.
        every : int, optional
            The number of dates between origins. The default gives at most 40 origins.
        exog_known : bool, default False
            Whether to use the regressors' actual future values, which is fair only if they were known in advance.
            Otherwise each path draws them at random from the dates of its fit.
        prob : float, default 0.95
            The probability of the bands whose coverage is measured.
        draws : int, default 1000
            The number of paths from each origin.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. By default one is drawn, and recorded in the result.
        workers : int, optional
            The number of processes. The default is one for each core.
        scheduler : str, optional
            The address of a Dask cluster to run on instead.
        progress : bool, default True
            Whether to show progress.

        Returns
        -------
        Evaluation
            The forecasts and their scores.

        Examples
        --------
        >>> import bayes_cmar as bc
        >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
        >>> X = bc.simulate(truth, 300, seed=1)
        >>> found = bc.CMAR(X, (1, 1)).evaluate_forecasts(2, every=30, seed=0, workers=1, progress=False)
        >>> found.table.loc[1].index.tolist()
        ['mle', 'no_cointegration', 'vector', 'random_walk', 'random_walk_with_drift']
        """
        problem, chosen, seed = self._problem, with_benchmarks(methods), recordable(seed)
        problem.need_complete("evaluate_forecasts", "Evaluate the model on a complete stretch")
        check_flag("exog_known", exog_known)
        if exog_known and not problem.own_regressors:
            warn_of_unused("exog_known", "on a model without regressors")
        plan = Plan(self._record, chosen, steps, window, exog_known, prob, draws, seed)
        evaluation = Evaluation(plan, start, every, Workers(workers, scheduler, progress))
        warn(evaluation.warnings, problem.warnings)
        return evaluation

    def to_pymc(self) -> "pm.Model":
        """Build the model as a PyMC graph, to inspect or extend.

        Returns
        -------
        pymc.Model
            A model to pass to `sample` or ``pm.sample``. Its deterministic variables have the posterior's names, dims
            and units.

        Notes
        -----
        The graph's coordinates are built around the highest peak, so NUTS on it explores that mode.

        Missing cells are the free variable ``X_unobserved``. The other cells are then observed as ``X_observed``.

        ``pm.observe`` on X and ``pm.do`` on a free variable are honoured. ``pm.do`` on a deterministic variable is
        refused. So is `Posterior.idata` as the trace of ``pm.sample_posterior_predictive``.
        """
        self._problem.spec.refuse("the PyMC graph", EXTRAS, "Build it without them, and add your own terms to it")
        return self._graph(self._fit("mle", 0).estimate)

    def _graph(self, mle: Estimate) -> "pm.Model":
        from bayes_cmar.bayes.graph.model import build_model

        problem = self._problem
        dims = {name: quantities.DIMS[name] for name in quantities.names(problem.spec)}
        with single_threaded():
            return build_model(self._record.target(mle), mle.state, problem.coords | {"time": problem.time}, dims)

    def __repr__(self) -> str:
        return f"<CMAR. {describe_model(self._problem)}>"
