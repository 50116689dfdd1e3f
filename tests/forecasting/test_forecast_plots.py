import numpy as np
import pytest
from helpers import words
from numpy.testing import assert_allclose

import bayes_cmar as bc
from bayes_cmar.display.style import png


def test_a_cells_fan_holds_its_history_and_quantiles(posterior):
    figure = posterior.plot_forecast(5, prob=0.9, rows=["r4", "r2"], seed=1)
    ax, cell = figure.axes[5], {"row": "r2", "col": "c3"}
    paths = posterior.forecast(5, draws=2000, seed=1).sel(cell)
    assert_allclose(ax.lines[0].get_ydata(), posterior.data.sel(cell)[-24:])
    assert_allclose(ax.lines[1].get_ydata()[1:], paths.median(("chain", "draw")))
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(float(paths.quantile(0.95, ("chain", "draw")).max()))
    assert "parameters, from the posterior" in words(figure) and png(figure, 30)


def test_a_scenario_is_shown_beside_the_forecast_without_it(posterior):
    given = {("r1", "c1"): float(posterior.data[-1, 0, 0]) + np.arange(1, 6)}
    for of in ("cells", "relations"):
        plain, scenario = (posterior.plot_forecast(5, of=of, given=path, seed=1) for path in (None, given))
        assert_allclose(scenario.axes[0].lines[2].get_ydata(), plain.axes[0].lines[1].get_ydata())
        assert not np.allclose(*(line.get_ydata() for line in scenario.axes[0].lines[1:]))
        assert [len(figure.legends[0].get_texts()) for figure in (plain, scenario)] == [3, 4]


def test_a_fits_relations_continue_its_own(fit):
    figure = fit.plot_forecast(5, of="relations", law="plug-in")
    gaps = fit.equations(law="plug-in").gaps()[-24:, 1, 0]
    assert_allclose(np.diff(figure.axes[1].lines[0].get_ydata()), np.diff(gaps))
    assert "future shocks only" in words(figure)


@pytest.mark.slow
def test_each_mode_has_its_own_relation(data_dir):
    file = data_dir / "french" / "25_Portfolios_BEME_OP_5x5_daily.csv"
    model = bc.CMAR(bc.read(file, returns="percent", start="2021-01-01", end="2021-12-31"), (1, 1))
    posterior = model.sample(190, tune=100, seed=0, cores=1, progress=False)
    modes, figure = posterior.modes(), posterior.plot_forecast(8, of="relations")
    assert len(modes) > 1
    for number, ax in enumerate(figure.axes[: len(modes)], start=1):
        with pytest.warns(bc.errors.MultimodalityWarning):
            mode = posterior.equations(mode=number)
        relation = mode.beta1.to_numpy().T @ model.data.to_numpy()[-24:] @ mode.beta2.to_numpy()
        # A gap is the relation less a constant.
        assert np.ptp(ax.lines[0].get_ydata() - relation.ravel()) < 1e-9
        assert abs(np.mean(ax.lines[0].get_ydata() - mode.gaps()[-24:, 0, 0].values)) < relation.std()
