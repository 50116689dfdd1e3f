"""The result of testing a restriction on alpha and beta."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import chdtrc

from bayes_cmar import errors
from bayes_cmar.checks import doubts
from bayes_cmar.classical.estimate import estimate
from bayes_cmar.classical.outcome import sequential_tail, simulated_tail
from bayes_cmar.core.spec import Array
from bayes_cmar.core.thinning import pooled, tails
from bayes_cmar.data import quantities
from bayes_cmar.data.problem import stretch_warnings
from bayes_cmar.data.stated import hypothesis
from bayes_cmar.display.summary import Summarised, Summary
from bayes_cmar.display.wording import describe_model, percent
from bayes_cmar.draws import Draws
from bayes_cmar.errors import CMARWarning, SpecificationError
from bayes_cmar.hypotheses.bartlett import bartlett_factor
from bayes_cmar.hypotheses.contours import angles_to, contour_probability
from bayes_cmar.hypotheses.ratio import bootstrap_ratios, restricted_ratio
from bayes_cmar.relations.sentences import equation_lines
from bayes_cmar.relations.solving import Form, spaces_of
from bayes_cmar.support.arguments import check_count, check_probability, plural
from bayes_cmar.support.parallel import Workers
from bayes_cmar.support.seeds import Seed, recordable
from bayes_cmar.support.threads import single_threaded

# A fitted root this far above 1, times the number of dates, makes a simulated path explode.
_EXPLOSIVE = 3.0
# The default bootstrap stops once this many replicates exceed the statistic, which settles p to about a third.
_REPLICATES, _EXCEEDANCES = 99, 10


class HypothesisTest(Summarised):
    """A test of restrictions on the relations or the loadings, from `Fit.test_restrictions` and its like.

    It is a likelihood-ratio test: read its `p_value`. From a posterior it also has a Bayesian counterpart, the
    `contour_probability`.

    Attributes
    ----------
    hypothesis : str
        The restriction in words.
    statistic : float
        The likelihood ratio: twice the drop in the maximised log-likelihood.
    df : int
        The number of restrictions.
    bartlett_factor : float
        About how many times `df` the statistic averages, at this sample size, if the hypothesis is true.

    Notes
    -----
    With missing cells, the likelihood ratio is that of the longest complete stretch. If none is long enough, it is NaN
    and the p-values are refused. The posterior's answers use all the data.
    """

    def __init__(self, record: Draws, given: dict[str, Any], words: str) -> None:
        stated = hypothesis(record.problem, given)
        self.hypothesis, self.df = words, stated.df
        self._problem, self._states, self._seed = record.problem, record.states, record.seed
        self._restrictions, self._modes, self._noise = stated.restrictions, record.modes, record.noise
        self._classical, self.statistic, self.bartlett_factor = record.classical, np.nan, np.nan
        if self._classical is None:
            return
        self._tested, self._mle = self._classical.problem, self._classical.estimate
        if self._mle.method != "mle":
            self._mle = estimate(self._tested.design, seed=self._seed, extra=[self._mle.state])
        restrictions = hypothesis(self._tested, given).restrictions
        with single_threaded():
            self._ratio = restricted_ratio(self._mle, restrictions, np.random.default_rng(self._seed))
            self.bartlett_factor = bartlett_factor(self._mle, restrictions)
        self.statistic = self._ratio.statistic

    def _need_ratio(self) -> None:
        if self._classical is None:
            self._problem.need_stretch("the likelihood ratio")

    @property
    def asymptotic_p_value(self) -> float:
        """The p-value from the plain ratio's chi-squared law, which needs a long sample and a Kronecker covariance."""
        self._need_ratio()
        return float(chdtrc(self.df, self.statistic))

    @property
    def _corrected_p_value(self) -> float:
        return float(chdtrc(self.df, self.statistic / self.bartlett_factor))

    @cached_property
    def _explosive(self) -> bool:
        self._need_ratio()
        design = self._tested.design
        return float(design.parameters(self._ratio.null.state).largest_root) > 1 + _EXPLOSIVE / design.n

    @cached_property
    def _bootstrapped(self) -> tuple[float, Array]:
        if self._explosive:
            return self._corrected_p_value, np.zeros(0)
        ratios = bootstrap_ratios(
            self._ratio.null, _REPLICATES, np.random.default_rng(self._seed), Workers(progress=True)
        )
        return sequential_tail(self.statistic, ratios, _EXCEEDANCES)

    @property
    def p_value(self) -> float:
        """The p-value from a wild bootstrap of up to 99 replicates, which runs when this is first asked for.

        An explosive restricted fit cannot be resampled. It gets a warning and the Bartlett-corrected chi-squared tail.
        """
        return self._bootstrapped[0]

    @property
    def replicates(self) -> Array:
        """The statistic in each of the replicates behind `p_value`."""
        return self._bootstrapped[1]

    @property
    def log_likelihood(self) -> float:
        """The highest log-likelihood under the restrictions."""
        self._need_ratio()
        return self._tested.design.log_likelihood(self._ratio.null.state)

    @cached_property
    def estimates(self) -> xr.Dataset:
        """The restricted maximum-likelihood estimates, in the data's units."""
        self._need_ratio()
        return quantities.labelled(self._tested, self._ratio.null.state)

    def bootstrap(
        self,
        draws: int = 199,
        *,
        seed: Seed = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
    ) -> "HypothesisTest":
        """Run the bootstrap with a chosen number of replicates, for a more precise p-value.

        Parameters
        ----------
        draws : int, default 199
            The number of replicates, which is at least 19.
        seed : int or numpy.random.Generator, optional
            The seed of the random numbers. The default is the result's own.
        workers : int, optional
            The number of processes. The default is one for each core.
        scheduler : str, optional
            The address of a Dask cluster to run on instead.
        progress : bool, default True
            Whether to show progress.

        Returns
        -------
        HypothesisTest
            A copy whose `p_value` is from exactly that many replicates.
        """
        count, where = check_count("draws", draws, 19), Workers(workers, scheduler, progress)
        if self._explosive:
            raise errors.EstimationError("the restricted fit has an explosive root, so it cannot be resampled")
        rng, tested = np.random.default_rng(recordable(seed, self._seed)), copy.copy(self)
        ratios = np.array(list(bootstrap_ratios(self._ratio.null, count, rng, where)))
        vars(tested)["_bootstrapped"] = simulated_tail(self.statistic, ratios), ratios
        return tested

    def _need_posterior(self) -> None:
        if not self._modes:
            raise SpecificationError("this needs a posterior: run the test on the result of sample()")

    @cached_property
    def angles(self) -> xr.DataArray:
        """The degrees, in standardised units, by which each posterior draw breaks the restriction."""
        self._need_posterior()
        angles = angles_to(self._states, self._problem.spec, self._restrictions)
        return self._problem.label(angles, ("chain", "draw"), "angles")

    @cached_property
    def _contours(self) -> Array:
        self._need_posterior()
        flat, spec = pooled(self._states), self._problem.spec
        return np.array([contour_probability(flat[m.members], spec, self._restrictions) for m in self._modes])

    @property
    def contour_probability(self) -> float:
        """The posterior mass that is further from its mode's centre than the restricted set is.

        Below 0.05, the 95% credible region misses the restriction. It is not the probability that the
        restriction holds. A mode with too few draws to tell counts in the restriction's favour.
        """
        contours = self._contours
        if np.isnan(contours).all():
            return np.nan
        return float(np.nan_to_num(contours, nan=1.0) @ [mode.probability for mode in self._modes])

    @property
    def warnings(self) -> list[CMARWarning]:
        """What casts doubt on this test."""
        found = self._ratio_warnings() if self._classical else []
        if len(self._modes) > 1:
            message = f"the posterior has {len(self._modes)} modes, which may disagree about this hypothesis"
            found.append(errors.MultimodalityWarning(f"{message}. The summary has a row for each"))
        return found

    def _ratio_warnings(self) -> list[CMARWarning]:
        ratio, found = self._ratio, stretch_warnings(self._problem, "The likelihood ratio")
        found += doubts.search_warnings(self._mle)
        if ratio.missed > 0.01:
            message = f"climbing from the restricted fit gives a log-likelihood {ratio.missed:.2f} above the MLE's"
            advice = "The ratio uses the higher peak; fit again with more starts"
            found.append(errors.HigherLikelihoodWarning(f"{message}. {advice}"))
        if not (ratio.null.best.converged and ratio.null.search.settled):
            fault = "was reached by few starts" if ratio.null.best.converged else "failed the gradient test"
            found.append(errors.OptimisationWarning(f"the restricted maximum {fault}, so the ratio may be too large"))
        if not self._tested.design.parameters(ratio.null.state).is_i1:
            found.append(errors.StabilityWarning("the restricted fit is not I(1), so its p-value is not reliable"))
        if self._mle.separability.rejected:
            kronecker = self._modes and self._noise.covariance == "kronecker"
            affected = "the chi-squared p-value" + (" and the contour probability" if kronecker else "")
            message = f"the Kronecker covariance is rejected, so {affected} can be far too small"
            advice = "" if self._explosive else ". Use p_value, which is the bootstrap's"
            found.append(errors.SeparabilityWarning(message + advice))
        if "_bootstrapped" in vars(self) and (failed := int(np.isinf(self.replicates).sum())):
            message = f"{failed} bootstrap replicates could not be fitted"
            found.append(errors.OptimisationWarning(f"{message}, and were counted against rejecting"))
        return found

    def _restricted_lines(self) -> list[str]:
        null = self._ratio.null
        problem = replace(self._tested, design=null.design)
        form = Form.of(problem, spaces_of(null.state, problem))
        return equation_lines(form, form.solve(null.state))

    def _posterior_table(self, prob: float) -> pd.DataFrame:
        angles, levels = self.angles.to_numpy().ravel(), [0.5, *tails(prob)]
        rows = [
            (mode.probability, contour, *np.quantile(angles[mode.members], levels))
            for mode, contour in zip(self._modes, self._contours, strict=True)
        ]
        columns = ["probability", "contour_probability", "median_angle", "lower", "upper"]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="mode"), columns)

    def _ratio_lines(self, level: float) -> list[str]:
        chi = self._corrected_p_value
        rough = f"chi-squared p {f'= {chi:.3g}' if chi > 1e-16 else '< 1e-16'}"
        outcome = f"{rough} with a Bartlett factor of {self.bartlett_factor:.2f}"
        if count := self.replicates.size:
            least = ", the least possible" if self.p_value == 1 / (count + 1) else ""
            outcome = (
                f"wild-bootstrap p = {self.p_value:.3g} from {count} replicates{least} (the less reliable {outcome})"
            )
        verdict = f"The hypothesis is {'not ' if self.p_value > level else ''}rejected at the {percent(level)} level."
        if count and self.p_value == 1 / (count + 1) > level:
            verdict = f"A verdict at the {percent(level)} level needs more replicates: call bootstrap()."
        return [
            f"Likelihood ratio {self.statistic:.4g} on {self.df} degree{plural(self.df)} of freedom: "
            f"{outcome}. {verdict} This takes the ranks as given, and means nothing if the relations are spurious.",
            *(f"Restricted: {line[0].lower()}{line[1:]}" for line in self._restricted_lines()),
        ]

    def summary(self, prob: float = 0.95) -> Summary:
        """Describe the test and give its verdict.

        Parameters
        ----------
        prob : float, default 0.95
            The probability of the intervals. The verdict is at the level 1 - `prob`.

        Returns
        -------
        Summary
            The test in words, with the restricted vectors. A posterior adds the angles in each mode.
        """
        check_probability("prob", prob)
        level, findings = round(1 - prob, 12), [describe_model(self._problem)]
        if self._classical:
            findings += self._ratio_lines(level)
        else:
            findings.append(
                "There is no likelihood ratio, since no stretch of complete dates is long enough. Do not reject on the "
                "contour probability alone: it takes the ranks as given, and can be far too small if the relations are "
                "weak or spurious."
            )
        tables = {}
        if self._modes:
            contour = self.contour_probability
            findings.append(
                "There are too few draws for a contour probability."
                if np.isnan(contour)
                else f"The contour probability is {contour:.3f}, so the {percent(prob)} credible region "
                f"{'misses' if contour < level else 'reaches'} the hypothesis. It is not the probability "
                "that the hypothesis is true."
            )
            if self._classical and not np.isnan(contour) and (contour < level) != (self.p_value <= level):
                findings.append(
                    "The two verdicts differ, so the question is open. The contour probability uses the data more "
                    "fully, "
                    "but relies on the prior, the errors' model and the ranks. Report the p-value, and mention both."
                )
            caption = f"Posterior angles to the hypothesis in degrees, with {percent(prob)} equal-tailed intervals"
            tables[caption] = self._posterior_table(prob)
        return Summary(f"Test: {self.hypothesis}", findings, tables, self.warnings)
