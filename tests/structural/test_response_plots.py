import numpy as np
import pytest
from helpers import quarterly, words
from numpy.testing import assert_allclose

import bayes_cmar as bc
from bayes_cmar.display.style import png
from bayes_cmar.errors import SpecificationError


def test_response_plots_show_their_estimates(posterior):
    cell = {"row": "r2", "col": "c2"}
    for name, arguments, options in (
        ("impulse_response", (6,), {"col": "c1"}),
        ("variance_decomposition", (6,), {"by": "col"}),
        ("common_trends", (), {}),
    ):
        expected = getattr(posterior, name)(*arguments, **options)["estimate"].sel(cell).to_numpy()
        figure = getattr(posterior, f"plot_{name}")(*arguments, rows="r2", **options)
        assert_allclose(figure.axes[1].lines[0].get_ydata(), expected.reshape(len(expected), -1)[:, 0])
        assert png(figure, 30)


def test_long_sides_are_cut_and_labels_are_plain():
    X = quarterly((11, 1), (0, 0), diff_lags=0).assign_coords(row=[f"$^{i}_$" for i in range(11)])
    fit = bc.CMAR(X.assign_coords(time=np.arange(200)), (0, 0), diff_lags=0).fit_mle(seed=0)
    figure = fit.plot_impulse_response(3, row="$^1_$", law="plug-in")
    assert len(figure.axes) == 10 and "At most 10" in words(figure) and png(figure, 30)
    with pytest.raises(SpecificationError, match="no relations"):
        fit.plot_forecast(3, of="relations")
