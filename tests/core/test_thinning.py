import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayes_cmar.core.thinning import spaced


@given(st.integers(1, 40), st.integers(1, 100))
def test_spaced_draws_share_the_paths_evenly(available, count):
    uses = np.bincount(spaced(np.arange(available)[:, None], count)[:, 0], minlength=available)
    assert uses.sum() == count and np.ptp(uses) <= 1
