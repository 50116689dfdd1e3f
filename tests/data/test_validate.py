import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_cmar.data.panel import as_panel
from bayes_cmar.data.validate import check_panel, panel_warnings
from bayes_cmar.errors import DataError, DataWarning, NotLevelsWarning

seeds = st.integers(0, 2**32 - 1)
scales = st.integers(-6, 6).map(lambda power: 10.0**power)


def warnings_of(X):
    check_panel(panel := as_panel(X))
    return [type(warning) for warning in panel_warnings(panel)]


@pytest.mark.parametrize(("value", "word"), [(np.nan, "missing"), (-np.inf, "infinite")])
def test_a_bad_value_is_named(panel, value, word):
    panel[5, 1, 0] = value
    with pytest.raises(DataError, match=f"row 'Balance', column 'USA' at 1992-Q2 is {word}"):
        check_panel(as_panel(panel))


@given(seeds, scales, st.sampled_from(["zero", "constant", "line", "copy"]))
def test_degenerate_series_are_found_in_any_units(seed, scale, fault):
    X = np.random.default_rng(seed).normal(size=(60, 3, 2)).cumsum(axis=0)
    series, message = {
        "zero": (0, "is constant"),
        "constant": (0.1, "is constant"),
        "line": (7 + 0.1 * np.arange(60), "changes by the same amount"),
        "copy": (1e4 - 0.3 * X[:, 0, 1], "duplicates the one in row 'r1', column 'c2'"),
    }[fault]
    X[:, 2, 0] = scale * series
    with pytest.raises(DataError, match=f"row 'r3', column 'c1' {message}"):
        check_panel(as_panel(X))


@given(seeds, scales, st.sampled_from([50, 250, 2000]))
def test_cointegrated_levels_pass_and_their_differences_warn(seed, scale, T):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(T, 4, 3))
    # Most series are white noise, and the others share one trend.
    X[:, 0] += rng.normal(size=(T, 1)).cumsum(axis=0) + 0.3 * np.arange(T)[:, None]
    assert warnings_of(scale * X) == []
    assert warnings_of(scale * np.diff(X, axis=0)) == [NotLevelsWarning]


def test_close_series_far_from_zero_pass():
    rng = np.random.default_rng(0)
    X = 1e6 + rng.normal(size=(200, 1)).cumsum(axis=0) + 1e-4 * rng.normal(size=(200, 2))
    assert warnings_of(X) == []


def test_a_gap_warns_unless_it_was_accepted(panel):
    gapped = panel.drop_isel(time=4)
    assert warnings_of(gapped) == [DataWarning]
    assert warnings_of(gapped.assign_attrs(gaps="skip")) == []
