import numpy as np
import pandas as pd
from helpers import quarterly
from typer.testing import CliRunner

from bayes_cmar.cli.app import app


def test_the_command_prints_and_writes(tmp_path):
    np.save(tmp_path / "panel.npy", quarterly((2, 3), (1, 2), T=300, largest_root=0.7).to_numpy())
    flags = ["--max-lags", "1", "--replicates", "19", "--workers", "1", "--out", str(tmp_path / "out")]
    result = CliRunner().invoke(app, ["select", str(tmp_path / "panel.npy"), *flags], catch_exceptions=False)
    assert "Recommended: ranks (1, 2)" in result.output
    assert len(pd.read_csv(tmp_path / "out" / "criteria.csv")) == 2 * 7
    assert (tmp_path / "out" / "ranks.png").read_bytes().startswith(b"\x89PNG")
