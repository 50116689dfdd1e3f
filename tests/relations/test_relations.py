import numpy as np
import pytest
from helpers import lettered_posterior, panel
from numpy.testing import assert_allclose

import bayes_cmar as bc
from bayes_cmar.errors import SpecificationError


@pytest.fixture(scope="module")
def post():
    return lettered_posterior()


def test_a_draws_relations_are_its_own_combinations(post):
    beta1, beta2 = (post.draws(name).to_numpy()[0, 0] for name in ("beta1", "beta2"))
    assert_allclose(post.relations(3)[0, 0], beta1.T @ post.data.to_numpy() @ beta2)


def test_intervals_normalisations_and_angles(post):
    fixed = post.interval("beta1", c=["b", "d"])
    assert fixed["bound"].values.tolist() == ["lower", "upper"]
    assert_allclose(fixed.sel(row=["b", "d"], bound="lower"), np.eye(2), atol=1e-12)
    assert (post.interval("A2", kind="hdi").diff("bound") <= 1.02 * post.interval("A2").diff("bound")).all()
    angles = post.angles("row", to=post.mean_space("row"))[..., 0]
    assert float((angles <= post.credible_radius("row", 0.9)).mean()) == pytest.approx(0.9, abs=0.002)
    assert_allclose(post.angles("col"), post.angles("col", to=post.mle.beta2), atol=1e-8)
    with pytest.raises(SpecificationError, match="Did you mean 'beta1'"):
        post.interval("bet1")
    with pytest.raises(SpecificationError, match="no row 'e'"):
        post.interval("beta1", c=["a", "e"])
    with pytest.raises(SpecificationError, match="between 0 and 1"):
        post.interval("beta1", 95)
    with pytest.raises(SpecificationError, match="between 0 and 1"):
        post.adjustment(95)


def test_adjustment_recovers_a_known_speed():
    truth, X = panel((3, 2), (1, 1), T=3000, diff_lags=0)
    post = bc.CMAR(X, (1, 1), diff_lags=0).sample(200, seed=0, progress=False)
    table = post.adjustment(0.99)
    assert table.loc["speed", "lower"] < 0.2 < table.loc["speed", "upper"]
    assert table.loc["half-life", "median"] == pytest.approx(
        np.log(0.5) / np.log(1 - table.loc["speed", "median"]), rel=0.01
    )
    assert post.probability_i1 == 1
    explosive = bc.Parameters(**(vars(truth) | {"alpha1": -0.1 * truth.alpha1}))
    with pytest.warns(bc.errors.StabilityWarning):
        assert (
            bc.CMAR(bc.simulate(explosive, 300, seed=0), (1, 1)).sample(50, seed=0, progress=False).probability_i1 < 0.1
        )


def test_weak_adjustment_gets_a_one_sided_bound_and_strong_adjustment_an_interval(posterior):
    X = bc.simulate(bc.random_parameters((4, 3), (1, 1), largest_root=0.98, seed=0), 120, seed=1)
    weak = bc.CMAR(X, (1, 1)).sample(150, tune=100, chains=2, seed=0, cores=1, progress=False)
    life = weak.adjustment().loc["half-life of the largest root"]
    assert life["weak"] and life["lower"] < life["bound"] < min(life["median"], 34)
    assert f"at least {life['bound']:.3g} periods" in " ".join(weak.summary().findings)
    assert not posterior.adjustment().loc["speed 2", "weak"]
