"""Leave-future-out comparison of models."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_cmar.core.spec import Array
from bayes_cmar.data.dates import date_label
from bayes_cmar.data.problem import Problem, left_out_warnings
from bayes_cmar.display.summary import Summarised, Summary
from bayes_cmar.draws import Draws, Holder, Model
from bayes_cmar.errors import CMARWarning, DataError, EffectiveSampleSizeWarning, RHatWarning, SpecificationError
from bayes_cmar.forecasting.folds import Fold, score_fold, sum_error
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.arguments import check_count, plural
from bayes_cmar.support.parallel import Workers
from bayes_cmar.support.seeds import Seed, recordable

# A predictive density averages over the draws, so it tolerates a looser R-hat than an interval does.
_MAX_RHAT = 1.1
_MIN_HELD_OUT = 10
# A mean that so few draws carry has an error that they cannot measure.
_MIN_CARRYING = 5


class LeaveFutureOut(Summarised):
    """Models ranked by how well they predicted dates that they had not been fitted to, from `leave_future_out`.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each model, best first. ``elpd`` is its summed log predictive density, and ``difference`` its gap to
        the best. ``std_error`` is that gap's standard error, and ``rhat`` the worst over its fits.
    pointwise : pandas.DataFrame
        The log predictive densities, with a row for each date and a column for each model.
    best : str
        The name of the model with the highest ``elpd``.
    seed : int
        The seed that repeats the comparison.
    """

    def __init__(
        self,
        pointwise: pd.DataFrame,
        rhat: pd.Series,
        folds: int,
        seed: int,
        carrying: Array,
        doubts: Sequence[CMARWarning],
    ) -> None:
        self.pointwise, self._folds, self.seed = pointwise, folds, seed
        self._doubts = list(doubts)
        self._thin = pointwise[(pd.DataFrame(carrying, pointwise.index, pointwise.columns) < _MIN_CARRYING).any(axis=1)]
        self.best = pointwise.sum().idxmax()
        gaps = pointwise.sub(pointwise[self.best], axis=0)
        errors = gaps.apply(lambda gap: sum_error(gap.to_numpy()))
        columns = {"elpd": pointwise.sum(), "difference": gaps.sum(), "std_error": errors, "rhat": rhat}
        self.table = pd.DataFrame(columns).sort_values("elpd", ascending=False, kind="stable")

    @property
    def warnings(self) -> list[CMARWarning]:
        """What casts doubt on the ranking."""
        found = self._doubts + [
            RHatWarning(f"a fit of {name!r} has R-hat {rhat:.2f}, so its score is rough. Raise draws")
            for name, rhat in self.table["rhat"].items()
            if rhat > _MAX_RHAT
        ]
        if count := len(self._thin):
            worst = date_label(self._thin.min(axis=1).idxmin(), self.pointwise.index)
            found.append(
                EffectiveSampleSizeWarning(
                    f"on {count} date{plural(count)} a score rests on under {_MIN_CARRYING} draws (the most "
                    f"surprising is {worst}), so std_error leaves out some Monte Carlo error, and a close ranking "
                    "can change with the seed. Compare several seeds, and raise draws or folds"
                )
            )
        return found

    def summary(self) -> Summary:
        """Describe the comparison in words and a table.

        Returns
        -------
        Summary
            The ranking, and which gaps are within twice their standard errors.
        """
        time, others = self.pointwise.index, self.table.iloc[1:]
        close = ", ".join(repr(name) for name in others.index[-others["difference"] <= 2 * others["std_error"]])
        findings = [
            f"The last {len(time)} dates, from {date_label(time[0], time)}, were predicted one step "
            f"ahead, from {self._folds} fit{plural(self._folds)} of each model to earlier dates.",
            f"{self.best!r} predicted best, "
            + (f"but is within two standard errors of {close}." if close else "by more than two standard errors."),
        ]
        return Summary("Leave-future-out comparison", findings, {"Log predictive densities": self.table}, self.warnings)


def _checked(models: Mapping[Any, Any]) -> dict[Any, Model]:
    if not isinstance(models, Mapping) or len(models) < 2:
        raise SpecificationError('models must be a dict of at least two, such as {"none": CMAR(X, (0, 0)), ...}')
    found: dict[Any, Model] = {}
    for name, model in models.items():
        if not (isinstance(model, Holder) and hasattr(model, "priors")):
            raise SpecificationError(f"model {name!r} must be a CMAR or a Posterior, not {type(model).__name__}")
        if getattr(model, "settings", {}).get("extended"):
            raise SpecificationError(f"model {name!r} comes from an extended PyMC model, which cannot be refitted")
        record = model.__record__()
        found[name] = record.model if isinstance(record, Draws) else record
        found[name].problem.need_complete("leave_future_out", "Compare the models on a complete stretch")
        first = next(iter(found))
        if not found[name].problem.panel.equals(found[first].problem.panel):
            raise DataError(f"models {first!r} and {name!r} have different panels, so their scores cannot be compared")
    return found


def _first_origin(problems: dict[Any, Problem], holdout: float, folds: int) -> int:
    T = len(next(iter(problems.values())).time)
    if not (isinstance(holdout, Real) and (0 < holdout < 1 or (isinstance(holdout, Integral) and 1 < holdout < T))):
        raise SpecificationError(f"holdout must be a share of the {T} dates, or a number of them, not {holdout!r}")
    count, needed = int(holdout if holdout > 1 else round(holdout * T)), max(folds, _MIN_HELD_OUT)
    if count < needed:
        raise SpecificationError(f"holdout leaves {count} dates to predict, and {folds} fold(s) need {needed}")
    for name, problem in problems.items():
        try:
            problem.within(slice(T - count))
        except DataError as error:
            raise DataError(
                f"model {name!r} cannot be fitted to the first {T - count} dates: {error}. Hold out fewer"
            ) from None
    return T - count


def leave_future_out(
    models: Mapping[Any, Any],
    *,
    holdout: float = 0.5,
    folds: int = 5,
    draws: int = 500,
    seed: Seed = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> LeaveFutureOut:
    """Compare models of one panel by how well they predict its last dates, one step ahead.

    Parameters
    ----------
    models : dict
        At least two names, each with a `CMAR` or a `Posterior`. They may differ in anything but the panel.
    holdout : float or int, default 0.5
        The share, or the number, of dates to predict.
    folds : int, default 5
        The number of stretches into which those dates are cut. Each model is sampled afresh before each stretch, on the
        earlier dates alone. That posterior is kept through the stretch. Only a stochastic volatility goes on learning
        from each date that has passed.
    draws : int, default 500
        The number of draws in each of a fit's two chains.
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
    LeaveFutureOut
        The models, ranked by their log predictive densities.
    """
    models, seed = _checked(models), recordable(seed)
    problems = {name: model.problem for name, model in models.items()}
    folds, draws = check_count("folds", folds, 1), check_count("draws", draws, 8)
    origin, time = _first_origin(problems, holdout, folds), next(iter(problems.values())).time
    stretches = list(pairwise(np.linspace(origin, len(time), folds + 1).round().astype(int)))
    tasks, doubts = [], []
    for name, problem in problems.items():
        pasts = [problem.within(slice(start)) for start, _ in stretches]
        for past, (_, stop) in zip(pasts, stretches, strict=True):
            tasks.append(Fold.of(models[name], past, stop, draws, seed))
        left_out = [set(problem.own_regressors) - set(past.regressors) for past in pasts]
        doubts += left_out_warnings(left_out, f"fits of {name!r}")
    scored = Workers(workers, scheduler, progress).map(score_fold, tasks, "Refitting")
    scores, carrying, rhats = zip(*scored, strict=True)
    names = pd.Index(list(problems), name="model", tupleize_cols=False)
    by_date, draws_by_date = (np.concatenate(parts).reshape(len(names), -1).T for parts in (scores, carrying))
    rhat = pd.Series(np.reshape(rhats, (-1, folds)).max(axis=1), names)
    result = LeaveFutureOut(pd.DataFrame(by_date, time[origin:], names), rhat, folds, seed, draws_by_date, doubts)
    warn(result.warnings)
    return result
