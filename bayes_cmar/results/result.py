"""What frequentist fits and posteriors have in common: the methods that each topic supplies for both."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Concatenate

from bayes_cmar.checks import diagnosis, stationarity
from bayes_cmar.display.summary import Summary
from bayes_cmar.draws import Draws, Holder
from bayes_cmar.forecasting import forecasts
from bayes_cmar.hypotheses import questions
from bayes_cmar.relations import equations
from bayes_cmar.structural import history, long_run, responses, shares


def delegated[**P, R](function: Callable[Concatenate[Draws, P], R]) -> Callable[Concatenate["Result", P], R]:
    """A method that passes the result's record to a topic's `function`, and has its arguments and its docstring."""

    @wraps(function)
    def method(self: "Result", /, *arguments: P.args, **keywords: P.kwargs) -> R:
        return function(self._record, *arguments, **keywords)

    return method


class Result(Holder[Draws], ABC):
    """A `Fit` or a `Posterior`."""

    @property
    def seed(self) -> int:
        """The seed that repeats this result."""
        return self._record.seed

    @abstractmethod
    def summary(self) -> Summary: ...

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    equations = delegated(equations.equations)

    forecast = delegated(forecasts.forecast)
    plot_forecast = delegated(forecasts.plot_forecast)

    impulse_response = delegated(responses.impulse_response)
    variance_decomposition = delegated(shares.variance_decomposition)
    plot_impulse_response = delegated(responses.plot_impulse_response)
    plot_variance_decomposition = delegated(shares.plot_variance_decomposition)

    historical_decomposition = delegated(history.historical_decomposition)
    plot_historical_decomposition = delegated(history.plot_historical_decomposition)

    long_run_impact = delegated(long_run.long_run_impact)
    common_trends = delegated(long_run.common_trends)
    plot_common_trends = delegated(long_run.plot_common_trends)

    test_exclusion = delegated(questions.test_exclusion)
    test_exogeneity = delegated(questions.test_exogeneity)
    test_vector = delegated(questions.test_vector)
    test_restrictions = delegated(questions.test_restrictions)

    test_stationarity = delegated(stationarity.test_stationarity)
    diagnose = delegated(diagnosis.diagnose)
