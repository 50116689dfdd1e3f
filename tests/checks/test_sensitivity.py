import pytest
from helpers import panel

import bayes_cmar as bc
from bayes_cmar import errors


def sample(X, priors=None):
    return bc.CMAR(X, (2, 1), priors=priors).sample(300, tune=150, chains=2, seed=0, cores=1, progress=False)


def test_only_a_prior_that_matters_is_flagged():
    X = panel(T=1500)[1]
    loose = sample(X).prior_sensitivity()
    assert not loose.sensitive.any() and set(loose.method) == {"reweighted"}
    assert "restricted_scale" not in loose.index.get_level_values("prior")
    tight = sample(X, bc.Priors(lag_scale=0.01)).prior_sensitivity(progress=False)
    assert tight.sensitive["lag_scale"].all() and not tight.sensitive["deterministic_scale"].any()
    assert set(tight.method["lag_scale"]) == {"sampled"}
    assert set(tight.most_shifted["lag_scale"]) == {"the size of B (lag 1)"}
    with pytest.raises(errors.SpecificationError, match="above 1"):
        sample(X).prior_sensitivity(0.5)
