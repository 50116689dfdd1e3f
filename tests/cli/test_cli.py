import codecs
import inspect
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, run_command
from typer.main import get_command

import bayes_cmar as bc
from bayes_cmar.cli.app import app
from bayes_cmar.cli.options import DATA_FLAGS, MODEL_FLAGS, specification
from bayes_cmar.cli.output import results_folder
from bayes_cmar.errors import OutputExistsError
from bayes_cmar.results.posterior import Posterior
from bayes_cmar.results.report import Page
from bayes_cmar.specs.base import DataSection

MODELS = ROOT / "models"
QUICK = ("--draws", "40", "--tune", "40", "--chains", "2", "--quiet")
FIT = ("fit", "panel.csv", "--ranks", "1", "1", *QUICK)
RESULTS = {"fit.nc", "report.html", "tables"}


@pytest.mark.slow
def test_the_demo_recovers_the_truth_and_prints_nothing_stray(folder):
    command = [sys.executable, "-m", "bayes_cmar", "demo", "--quiet"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("inside its 95%") == 2
    assert {path.name for path in (folder / "out/demo").iterdir()} == {"fit.nc", "report.html", "tables"}


def test_a_files_name_may_hold_a_dollar_sign(folder):
    (folder / "panel.csv").rename("US$prices.csv")
    assert specification("fit", ["US$prices.csv"], {}).read().shape == (200, 3, 2)


def test_fit_selects_ranks_writes_its_results_and_keeps_them(folder, capsys):
    arguments = ("fit", "panel.csv", "--out", "run", "--prior", "lag_scale=2", "--start", "1951-Q1", *QUICK)
    assert run_command(*arguments) == 0
    printed = capsys.readouterr().out
    assert "they were selected: (1, 1)" in printed and "Yes, at least one" in printed
    assert len(printed.splitlines()) < 55
    post = bc.load("run/fit.nc")
    assert (post.ranks, post.priors.lag_scale, len(post.data)) == ((1, 1), 2, 196)
    assert run_command(*arguments) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert run_command("report", "run", "--prob", "0.9", "--overwrite") == 0
    assert "90% equal-tailed" in (folder / "run/report.html").read_text(encoding="utf-8")


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def names(folder):
    return {path.name for path in Path(folder).iterdir()}


@pytest.fixture
def old_results(folder):
    (folder / "run/tables").mkdir(parents=True)
    for name in ("fit.nc", "report.html"):
        (folder / "run" / name).write_text("old")


@pytest.mark.parametrize("step", [(bc.CMAR, "sample"), (Posterior, "save")])
@pytest.mark.usefixtures("old_results")
def test_a_run_interrupted_before_its_fit_is_saved_changes_nothing(folder, monkeypatch, step):
    monkeypatch.setattr(*step, raising(KeyboardInterrupt))
    assert run_command(*FIT, "--out", "new") == 130
    assert not (folder / "new").exists()
    assert run_command(*FIT, "--out", "run", "--overwrite") == 130
    assert (names("run"), Path("run/fit.nc").read_text()) == (RESULTS, "old")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "step", "error", "code"),
    [(FIT, "write", KeyboardInterrupt, 130), (FIT, "export_tables", OSError, 1), (("demo",), "__init__", OSError, 1)],
)
@pytest.mark.usefixtures("old_results")
def test_a_finished_fit_outlasts_its_report_and_joins_no_old_one(monkeypatch, capsys, command, step, error, code):
    monkeypatch.setattr(Page, step, raising(error))
    assert run_command(*command, "--out", "run", "--overwrite") == code
    assert names("run") == {"fit.nc"}
    assert isinstance(bc.load("run/fit.nc"), Posterior)
    assert f"saved in {Path('run/fit.nc')}" in capsys.readouterr().err


@pytest.mark.parametrize("overwrite", [False, True])
def test_two_runs_in_one_folder_are_not_mixed(tmp_path, capsys, overwrite):
    with pytest.raises(OutputExistsError, match="another run"), results_folder(tmp_path, "ab", False) as slow:
        (slow.folder / "a").write_text("slow")
        if overwrite:
            slow.publish()
        with results_folder(tmp_path, "ab", overwrite) as quick:
            (quick.folder / "a").write_text("quick")
        (slow.folder / "b").write_text("slow")
    assert (names(tmp_path), (tmp_path / "a").read_text()) == ({"a", slow.folder.name}, "quick")
    assert str(slow.folder) in capsys.readouterr().err


def test_a_narrow_encoding_gets_the_summary_once_the_results_are_on_disk(folder, monkeypatch):
    class Terminal(io.BytesIO):
        def write(self, content):
            assert not content or names("run") == RESULTS
            return super().write(content)

    Path("panel.csv").write_text(Path("panel.csv").read_text().replace("r1", "χ²"), encoding="utf-8")
    stream = io.TextIOWrapper(Terminal(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    assert run_command("fit", "panel.csv", "--out", "run", *QUICK) == 0
    assert "chi²" in stream.buffer.getvalue().decode("cp1252")


@pytest.fixture
def home(folder, monkeypatch):
    """The home folder holds the data and two specifications, and the working folder must stay empty."""
    (folder / "oil.csv").write_text(
        "\n".join(["date,oil", *(f"{1950 + t // 4}-Q{t % 4 + 1},{t % 7}" for t in range(200))])
    )
    (folder / "fit.toml").write_text('[data]\nfile = "panel.csv"\n[model]\nranks = [1, 1]')
    (folder / "study.toml").write_text(
        'kind = "study"\n[[designs]]\nname = "-a"\nshapes = [[3, 2, 1, 1]]\ndates = [100]\nreplications = 2\n'
        "posterior_replications = 0"
    )
    (folder / "work").mkdir()
    monkeypatch.chdir(folder / "work")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(folder))
    yield folder
    assert not names(folder / "work")


def test_a_tilde_is_the_home_folder_in_the_library(home):
    post = bc.load_spec("~/fit.toml").run(draws=40, tune=40, chains=2, progress=False)
    post.save("~/run/fit.nc")
    post.report("~/run/report.html")
    bc.load("~/run/fit.nc").export_tables("~/run/tables")
    assert names(home / "run") == RESULTS
    with pytest.raises(OutputExistsError):
        post.export_tables("~/run/tables")
    bc.load_spec("~/study.toml").run(log="~/log", workers=1, progress=False)
    assert (home / "log").exists()
    post.mle.save("~draft.nc")
    Path("~draft.nc").unlink()


@pytest.mark.slow
def test_commands_take_a_tilde_and_outlast_a_closed_pipe(home, monkeypatch):
    (home / "a=b.csv").write_bytes((home / "panel.csv").read_bytes())
    for row, part in bc.read(home / "panel.csv").groupby("row"):
        part.squeeze("row").to_pandas().to_csv(home / f"{row}.csv")
    for line in [
        f"fit A=~/r1.csv B=~/r2.csv --exog ~/oil.csv --ranks 1 1 --out ~/run {' '.join(QUICK)}",
        "report ~/run --overwrite",
        "select ~/a=b.csv --replicates 19 --workers 1 --out ~/select",
        "study ~/study.toml --workers 1 --out ~/study",
    ]:
        reader, writer = os.pipe()
        os.close(reader)
        with os.fdopen(writer, "w") as stream, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            assert run_command(*line.split()) == 0
    assert names(home / "run") == RESULTS
    assert "replications.jsonl" in names(home / "study")
    for name in ("select/criteria.csv", "select/tests.csv", "study/errors.csv"):
        assert (home / name).read_bytes().startswith(codecs.BOM_UTF8)
    assert "\n'-a," in (home / "study/errors.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("absent.csv", "--ranks", "1", "1"), "absent.csv"),
        (("panel.csv", "--ranks", "4", "1"), "row rank can be at most 3"),
        (("panel.csv", "--deterministic", "trend"), "restricted_trend"),
        (("panel.csv", "--prior", "lagscale=1"), "Did you mean 'lag_scale'"),
        (("panel.csv", "--out", "panel.csv"), "--out needs a folder"),
        (("panel.csv", "--law", "exact"), "--law must be one of"),
        ((str(MODELS / "study.toml"),), "specifies a study analysis"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(folder, capsys, arguments, message):
    assert run_command("fit", *arguments) == 2
    assert message in capsys.readouterr().err
    assert not (folder / "out").exists()


def test_advice_on_a_condition_is_spelt_as_a_flag_that_works(folder, capsys):
    table = pd.read_csv("panel.csv", float_precision="round_trip")
    units = [table.assign(unit="level"), table.assign(unit="index", value=2 * table["value"])]
    pd.concat(units).to_csv("units.csv", index=False)
    arguments = ("fit", "units.csv", "--rows-from", "row", "--cols-from", "col", "--ranks", "1", "1", *QUICK)
    assert run_command(*arguments) == 2
    message = capsys.readouterr().err
    assert '--where "unit=level"' in message and "where={" not in message
    panel = specification("fit", ["units.csv"], {"where": ["unit=level"]}).read()
    assert panel.equals(bc.read("panel.csv"))


def test_every_option_of_read_is_a_flag_and_a_key():
    options = set(inspect.signature(bc.read).parameters) - {"source"}
    # The model's `missing` decides the reader's, so that one flag does for both.
    assert options - {"missing"} == set(DATA_FLAGS) == set(DataSection.model_fields) - {"file"}
    assert "missing" in MODEL_FLAGS


@pytest.mark.parametrize(
    ("name", "functions"),
    [("fit", (bc.CMAR, bc.CMAR.sample)), ("select", (bc.select_ranks,)), ("trade", (bc.pairs_trade,))],
)
def test_help_states_the_librarys_defaults(name, functions):
    # The help spells them out, since importing the library would make it slow.
    texts = {flag.name: getattr(flag, "help", "") for flag in get_command(app).commands[name].params}
    checked = 0
    for flag, parameter in (item for function in functions for item in inspect.signature(function).parameters.items()):
        stated = re.search(r"(\w+) \(the default\)|default: ([\d.]+)", texts.get(flag) or "")
        if stated and parameter.default is not None:
            # The command has a specification's errors, which are not the library's.
            default = (
                bc.load_spec(MODELS / "demo.toml").noise if (name, flag) == ("fit", "noise") else parameter.default
            )
            assert type(default)(stated[1] or stated[2]) == default, flag
            checked += 1
    assert checked >= 7


def test_help_shows_no_value_after_a_switch(capsys):
    assert run_command("fit", "--help") == 0
    text = capsys.readouterr().out
    assert re.search(r"--overwrite +Replace", text) and re.search(r"--help +Show", text)


def test_one_flag_reads_and_fits_missing_cells(folder, capsys):
    table = pd.read_csv("panel.csv")
    table.loc[[300, len(table) - 1], "value"] = None
    table.to_csv("panel.csv", index=False)
    assert run_command(*FIT) == 2
    assert "add --missing impute" in capsys.readouterr().err
    assert run_command(*FIT, "--missing", "impute", "--noise", "kronecker") == 0
    assert "2 (0.17%) are missing" in " ".join(capsys.readouterr().out.split())
    assert len(pd.read_csv("out/fit/tables/imputed.csv")) == 2


def test_help_imports_nothing_heavy():
    code = "import sys, bayes_cmar.cli.app; print(sorted({'numpy', 'pandas', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_fault_in_the_regressors_matters_only_within_the_panels_dates(folder, capsys):
    rows = [f"{1949 + t // 4}-Q{t % 4 + 1},{'' if t == 6 else t % 7}" for t in range(210)]
    (folder / "oil.csv").write_text("\n".join(["date,oil", *rows]))
    arguments = ("select", "panel.csv", "--exog", "oil.csv", "--replicates", "19", "--workers", "1", "--quiet")
    assert run_command(*arguments) == 2
    message = capsys.readouterr().err
    assert "[exog]" in message and "1950-Q3" in message and "--start" not in message
    assert run_command(*arguments, "--start", "1951") == 0
