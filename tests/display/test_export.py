import io

import pandas as pd

from bayes_cmar.display.export import to_csv


def test_a_label_that_looks_like_a_formula_is_guarded_in_csv():
    text = to_csv(pd.DataFrame({"@x": [-1.5], "note": ["+cmd"]}, index=pd.Index(["=A1"], name="-n")))
    assert pd.read_csv(io.StringIO(text), header=None).to_numpy().tolist() == [
        ["'-n", "'@x", "note"],
        ["'=A1", "-1.5", "'+cmd"],
    ]
