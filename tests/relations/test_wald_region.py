import numpy as np
import pytest
from scipy.stats import kstest

import bayes_cmar as bc


@pytest.mark.slow
def test_wald_regions_have_their_level_in_any_units():
    truth = bc.random_parameters((4, 3), (2, 1), largest_root=0.5, seed=0)
    scales = np.array([1, 1e3, 1e-3, 5])[:, None]
    p_values = []
    for seed in range(100):
        fit = bc.CMAR(bc.simulate(truth, 800, seed=seed) * scales, (2, 1)).fit_mle(seed=0, starts=3)
        p_values.append(
            [fit.wald_region("row").p_value(truth.beta1 / scales), fit.wald_region("col").p_value(truth.beta2)]
        )
    assert kstest(p_values, "uniform").pvalue.min() > 0.005
    region = fit.wald_region("row")
    assert region.df == 4
    assert region.contains(fit.beta1)
    assert not region.contains(np.eye(4, 2))
