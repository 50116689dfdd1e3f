import pytest
from helpers import lettered_posterior, panel
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bayes_cmar as bc


def test_plots_return_figures():
    post = lettered_posterior()
    comparison = post.compare_asymptotic()
    figures = [comparison.plot(kind) for kind in ("forest", "density", "qq", "angles")]
    for figure in [*figures, post.plot_modes(), post.plot_spaces(), post.plot_relations()]:
        assert isinstance(figure, Figure)
        assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(("dims", "ranks"), [((5, 5), (1, 1)), ((4, 3), (2, 2)), ((6, 5), (2, 2))])
def test_the_posterior_matches_the_conditional_law_in_a_long_sample(dims, ranks):
    post = bc.CMAR(panel(dims, ranks, T=1000)[1], ranks).sample(seed=0, progress=False)
    status = post.convergence
    assert post.sampler == "nuts"
    assert status["rhat"] < 1.01
    assert status["ess"] > 1000
    assert status["divergences"] == 0
    assert not post.warnings
    law = post.mle.draws()["posterior"]
    for name in ("projector1", "projector2", "A1", "A2", "B1", "B2", "D"):
        ratio = post.draws(name).std(("chain", "draw")) / law[name].std(("chain", "draw"))
        assert_allclose(ratio, 1, atol=0.15, err_msg=name)
    assert "agree on the row space, the column space" in post.compare_asymptotic().verdict
