"""Large models, and runs that are long enough to be interrupted."""

import numpy as np
import pytest
from helpers import panel, standard_gaps

import bayes_cmar as bc
from bayes_cmar.bayes import sampling, tempering

QUIET = {"seed": 0, "progress": False}


@pytest.mark.parametrize("noise", ["kronecker", "flexible"])
def test_no_draw_depends_on_how_often_the_kernels_return(noise, monkeypatch):
    X = panel((3, 2), (1, 1), 100)[1].copy()
    X[5, 0, 0] = np.nan if noise == "flexible" else X[5, 0, 0]
    model, runs = bc.CMAR(X, (1, 1), noise=noise, missing="impute"), []
    monkeypatch.setattr(sampling, "_THIN", 12)
    for seconds in (0.0, 0.003, 100.0):
        monkeypatch.setattr(tempering, "_SECONDS_PER_CALL", seconds)
        runs.append(model.sample(15, tune=10, chains=2, sampler="tempering", **QUIET).draws("Pi"))
    assert runs[0].equals(runs[1]) and runs[0].equals(runs[2]) and runs[0].sizes["draw"] == 15


def test_an_interrupted_run_leaves_the_model_and_earlier_results_whole(monkeypatch):
    model, options = bc.CMAR(panel()[1], (2, 1)), QUIET | {"tune": 10, "chains": 2, "sampler": "tempering"}
    earlier = model.sample(20, **options)
    kept = earlier.draws("Pi").copy()

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(tempering.Ladders, "advance_chain", interrupt)
        model.sample(20, **options)
    assert earlier.draws("Pi").equals(kept) and model.sample(20, **options).draws("Pi").equals(kept)


@pytest.mark.slow
def test_a_large_models_short_ladder_agrees_with_nuts():
    model = bc.CMAR(panel((3, 17), (1, 2), 1500, largest_root=0.6)[1], (1, 2))
    short, nuts = model.sample(**QUIET), model.sample(sampler="nuts", **QUIET)
    assert "the model is large" in short.notes[0] and "heated and cooled" in short.notes[1]
    for name in ("projector1", "projector2", "A1"):
        assert standard_gaps(short.draws(name), nuts.draws(name)).max() < 4.5
        np.testing.assert_allclose(*(post.draws(name).std(("chain", "draw")) for post in (short, nuts)), rtol=0.15)


@pytest.mark.parametrize(("chains", "short"), [(1, False), (2, False), (4, True)])
def test_rival_peaks_get_a_short_ladder_only_if_each_has_a_chain(chains, short, monkeypatch):
    X = np.random.default_rng(0).standard_normal((300, 3, 1)).cumsum(axis=0)
    X[:, 1, 0] = X[:, 2, 0] + np.random.default_rng(1).standard_normal(300)
    monkeypatch.setattr(sampling, "_LARGE", 0)
    monkeypatch.setattr(sampling, "dominance", lambda *_: sampling.Dominance(False, "two peaks are near", 2000.0))
    post = bc.CMAR(X, (1, 1)).sample(10, tune=10, chains=chains, **QUIET)
    assert ("down to 0.01 " not in post.notes[1]) == short
