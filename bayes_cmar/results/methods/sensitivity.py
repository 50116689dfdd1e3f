"""The posterior's check on its own prior."""

import math
from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_cmar.analysis.sensitivity import sensitivity_table
from bayes_cmar.bayes.priors import Priors
from bayes_cmar.bayes.sampling import Settings, sample
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.alerts import warn
from bayes_cmar.core.draws import pooled
from bayes_cmar.core.seeds import Seed, recordable
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import identify
from bayes_cmar.core.threads import single_threaded
from bayes_cmar.errors import EffectiveSampleSizeWarning, EstimationError, SpecificationError
from bayes_cmar.results.methods.base import Result


class Sensitivity(Result):
    """The method of `Posterior` that varies the prior."""

    priors: Priors
    settings: dict[str, Any]

    def prior_sensitivity(self, factor: float = 2.0, *, seed: Seed = None, progress: bool = True) -> pd.DataFrame:
        """Divide and multiply each setting of the prior by `factor`, and measure how the posterior moves.

        The draws are reweighted. Where that would keep under a quarter of them, the posterior is sampled
        again, with `seed` (by default its own).

        Returns
        -------
        A row for each ``prior`` and new ``value``. ``angle1`` and ``angle2`` are the degrees by which the
        mean spaces turn. Over the projectors' entries and the sizes and directions of the other terms,
        ``shift`` is the largest move of a median in posterior standard deviations, ``most_shifted`` names
        it, and ``width_ratio`` is the largest change of an interquartile range. A row is ``sensitive`` if
        the shift exceeds 0.3 or a width changes by more than a factor of 1.25.
        """
        if not isinstance(factor, Real) or not 1 < factor < math.inf:
            raise SpecificationError(f"factor must be a number above 1, not {factor!r}")
        design, fitted = self._problem.design, self._estimate
        rng = np.random.default_rng(recordable(seed, self.seed))

        def resample(priors: Priors) -> Array:
            if self.settings["extended"]:
                raise EstimationError(
                    f"the draws cannot be reweighted to {priors}, and an extended PyMC model cannot be "
                    "sampled again from here. Use a smaller factor"
                )
            given = {field.name: self.settings[field.name] for field in fields(Settings)}
            run = sample(Target(design, priors), fitted, Settings(**given | {"progress": progress}), rng)
            if not run.convergence.met:
                status = f"R-hat {run.convergence.rhat:.3f} and ESS {run.convergence.ess:.0f}"
                warn([EffectiveSampleSizeWarning(f"the run for {priors} has {status}, so its row is rough")])
            return identify(pooled(run.states), design.spec, fitted.state)

        with single_threaded():
            flat = pooled(self._states)
            return sensitivity_table(flat, design.spec, fitted.state, self.priors, float(factor), resample)
