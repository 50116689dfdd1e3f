"""Measure every speed and memory target beside its peer or an earlier commit, in one run, and print a Markdown table.

Use an idle Linux or macOS machine. Rows on real data need BAYES_CMAR_DATA, and those beside mavats need it installed.
"""

import argparse
import io
import json
import math
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
MAX_RHAT, MIN_ESS, SLOWER = 1.01, 400, 1.1
type Figures = dict[str, Any]
type Row = tuple[str, str, float, str, bool | None]


@dataclass(frozen=True)
class Code:
    """A copy of the package, in `folder`."""

    folder: Path

    def run(self, *arguments: str, **environment: str) -> Figures:
        """The seconds, peak gigabytes and output of a Python process."""
        start, variables = time.perf_counter(), os.environ | environment | {"PYTHONPATH": str(self.folder)}
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, *arguments]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder, env=variables)
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{' '.join(arguments)} failed")
        memory = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        return {"seconds": time.perf_counter() - start, "memory": memory, "output": output}

    def case(self, name: str) -> Figures:
        found = self.run(str(ROOT / "benchmarks/cases.py"), name)
        return json.loads(found["output"].splitlines()[-1]) | {"memory": found["memory"]}

    def command(self, *arguments: str, **environment: str) -> Figures:
        return self.run("-m", "bayes_cmar", *arguments, **environment)


TODAY = Code(ROOT)


def _mixing(figures: Figures) -> str:
    return f"{figures['seconds']:.3g} s, ESS {figures['ess']:.0f}, R-hat {figures['rhat']:.3f}"


def _mixed(figures: Figures) -> bool:
    return figures["rhat"] <= MAX_RHAT and figures["ess"] >= MIN_ESS


def _gap(ours: Figures, old: Figures) -> float:
    """The largest difference between two runs' posterior means, in Monte Carlo errors."""
    parts = zip(ours["mean"], old["mean"], ours["error"], old["error"], strict=True)
    return max(abs(a - b) / math.hypot(s, t) for a, b, s, t in parts)


def _beside(ours: Figures, old: Figures) -> str:
    return f". Baseline {old['seconds']:.3g} s, {old['memory']:.2f} GB: {old['seconds'] / ours['seconds']:.2f}× as fast"


def _within(work: str, name: str, seconds: float, memory: float = math.inf) -> Row:
    ours = TODAY.case(name)
    met = _mixed(ours) and ours["seconds"] < seconds and ours["memory"] < memory
    return work, _mixing(ours), ours["memory"], f"{seconds} s" + f", {memory} GB" * (memory < math.inf), met


def _faster(work: str, ours: Figures, old: Figures, times: float = 1 / SLOWER) -> Row:
    gap = _gap(ours, old)
    met = _mixed(ours) and old["seconds"] >= times * ours["seconds"] and gap < 4.5
    text = f"{_mixing(ours)}{_beside(ours, old)}, largest gap {gap:.1f}"
    return work, text, ours["memory"], f"{times}× as fast" if times > 1 else "no slower", met


def _middle(runs: list[Figures]) -> Figures:
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def _in_turn(baseline: Code, work: Callable[[Code], Figures], repeats: int) -> tuple[Figures, Figures]:
    """The median runs of today's code and the baseline, which take turns so that a slow spell hits both."""
    ours, old = zip(*((work(TODAY), work(baseline)) for _ in range(repeats)), strict=True)
    return _middle(list(ours)), _middle(list(old))


def commands(baseline: Code) -> Iterator[Row]:
    def timed(work: str, ours: Figures, old: Figures, limit: float) -> Row:
        met = ours["seconds"] < min(limit, SLOWER * old["seconds"])
        return work, f"{ours['seconds']:.3g} s{_beside(ours, old)}", ours["memory"], f"{limit} s, no slower", met

    yield timed("`bayes-cmar --help`", *_in_turn(baseline, lambda code: code.command("--help"), 7), 0.5)
    yield timed("`import bayes_cmar`", *_in_turn(baseline, lambda code: code.run("-c", "import bayes_cmar"), 7), 1)
    with tempfile.TemporaryDirectory() as cache:
        for name, limit, repeats in (("first run", 20, 1), ("warm", 15, 3)):
            runs = _in_turn(baseline, lambda code: code.command("demo", "--quiet", NUMBA_CACHE_DIR=cache), repeats)
            yield timed(f"`bayes-cmar demo`, {name}", *runs, limit)


def analyses(_: Code) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        open_ranks = Path(folder, "gvar.toml")
        open_ranks.write_text((ROOT / "models/gvar.toml").read_text().replace("ranks = [2, 6]", ""))
        for work, command, file, limit in (
            ("First `bayes-cmar fit` of the GVAR panel, choosing ranks and noise", "fit", open_ranks, 90),
            ("`bayes-cmar select` on the GVAR panel", "select", open_ranks, 15),
            ("`bayes-cmar fit models/jst.toml`, with missing cells", "fit", ROOT / "models/jst.toml", 180),
        ):
            ours = TODAY.command(command, str(file), "--quiet", NUMBA_CACHE_DIR=folder)
            met = ours["seconds"] < limit and "did not settle" not in ours["output"]
            yield work, f"{ours['seconds']:.3g} s", ours["memory"], f"{limit} s", met


def optimiser(baseline: Code) -> Iterator[Row]:
    if not find_spec("mavats"):
        print("Skipping the MLE beside mavats, which is not installed.", file=sys.stderr)
        return
    for name, case, target in (("each daily year 2014-2022", "mle_years", 5), ("all 15,646 days", "mle_all_days", 50)):
        figures = TODAY.case(case)
        alone, old = _in_turn(baseline, lambda code, case=case: code.case(f"{case}_alone"), 3)
        runs = figures.get("years", [figures])
        ratios = [run["peer_seconds"] / run["seconds"] for run in runs]
        ours, peer = (median(run[key] for run in runs) for key in ("seconds", "peer_seconds"))
        best, peer_best = (sum(run[key] for run in runs) for key in ("ours_best", "peer_best"))
        spread = f" (median; {min(ratios):.1f} to {max(ratios):.1f})" * (len(runs) > 1)
        text = f"{ours:.3f} s against mavats' {peer:.2f} s: {median(ratios):.1f}×{spread}. "
        text += f"Best optimum in {best} of {len(runs)}, mavats in {peer_best}. "
        text += f"Alone {alone['seconds']:.3f} s{_beside(alone, old)}"
        met = min(ratios) >= target and best == len(runs) and alone["seconds"] < SLOWER * old["seconds"]
        yield f"MLE, {name}", text, figures["memory"], f"{target}× mavats, no slower", met


def _scaled(work: str, longer: Figures, base: Figures, limit: float) -> Row:
    time_ratio, memory_ratio = (longer[key] / base[key] for key in ("seconds", "memory"))
    text = f"{_mixing(longer)}: {time_ratio:.2f}× the time and {memory_ratio:.2f}× the memory"
    met = time_ratio <= limit and memory_ratio <= 10 and _mixed(longer) and _mixed(base)
    return work, text, longer["memory"], f"{limit}× and 10×", met


def sampler(baseline: Code) -> Iterator[Row]:
    base, old = _in_turn(baseline, lambda code: code.case("posterior_5"), 3)
    yield _faster("Posterior, 5×5, (1,1), T = 1000", base, old)
    yield _scaled("The same with T = 10,000", TODAY.case("posterior_5_long"), base, 1.5)
    yield _scaled("The same with ten times the draws", TODAY.case("posterior_5_many"), base, 10)
    yield _faster("Posterior, 10×10, (2,2), T = 2000", TODAY.case("posterior_10"), baseline.case("posterior_10"))


def daily(baseline: Code) -> Iterator[Row]:
    ours, old = (code.case("posterior_years") for code in (TODAY, baseline))
    seconds, ess, rhat = ([year[key] for year in ours["years"]] for key in ("seconds", "ess", "rhat"))
    ours["seconds"], old["seconds"] = median(seconds), _middle(old["years"])["seconds"]
    gap = max(map(_gap, ours["years"], old["years"]))
    text = f"median {median(seconds):.1f} s, longest {max(seconds):.1f} s, ESS ≥ {min(ess):.0f}, "
    text += f"R-hat ≤ {max(rhat):.3f}{_beside(ours, old)}, largest gap {gap:.1f}"
    met = all(map(_mixed, ours["years"])) and old["seconds"] >= 2 * ours["seconds"] and gap < 4.5
    yield "Posterior, each daily year 2014-2022", text, ours["memory"], "2× as fast", met


def large(baseline: Code) -> Iterator[Row]:
    ours, old = (code.case("posterior_20") for code in (TODAY, baseline))
    mle, before = ({"seconds": run["mle_seconds"], "memory": run["memory"]} for run in (ours, old))
    met = mle["seconds"] < SLOWER * before["seconds"] and ours["best"]
    yield (
        "MLE, 20×20, (2,2), T = 5000",
        f"{mle['seconds']:.1f} s{_beside(mle, before)}",
        mle["memory"],
        "no slower",
        met,
    )
    yield _faster("Posterior, 20×20, (2,2), T = 5000", ours, old, 3)


def wide(baseline: Code) -> Iterator[Row]:
    for ranks, name in (("(1,1)", "wide_1_1"), ("(2,18)", "wide_2_18")):
        yield _faster(f"Posterior, the wide GVAR panel, {ranks}", TODAY.case(name), baseline.case(name), 5)
    yield _within("Posterior, the macrohistory panel, (1,16)", "macrohistory", 60)
    yield _within("The same with output and prices in logs", "macrohistory_logs", 60)


def flexible(_: Code) -> Iterator[Row]:
    TODAY.case("flexible_warm_up")
    yield _within("Flexible errors, the GVAR panel, (2,6)", "flexible_gvar", 15)
    yield _within("Flexible errors, the daily year from July 2021", "flexible_year", 30)
    yield _within("Flexible errors, the wide GVAR panel, (2,18)", "flexible_wide", 240, 2)


def scaling(_: Code) -> Iterator[Row]:
    for work, name in (("Flexible errors", "flexible"), ("Flexible errors and 10% missing", "flexible_missing")):
        base, longer = TODAY.case(f"{name}_500"), TODAY.case(f"{name}_5000")
        yield _scaled(f"{work}, 5×5, T = 5000 beside T = 500 ({base['seconds']:.3g} s)", longer, base, 12)


def _against(work: str, name: str, peer: str, target: int) -> Row:
    ours, theirs = TODAY.case(name), TODAY.case(peer)
    ratio = ours["ess"] / ours["seconds"] / (theirs["ess"] / theirs["seconds"])
    text = f"{_mixing(ours)}, against {_mixing(theirs)}: {ratio:,.0f}× the ESS a second"
    # The ESS of a peer that has not mixed says little, and would flatter us.
    met = ratio >= target and _mixed(ours) if theirs["rhat"] <= MAX_RHAT else None
    return work, text, ours["memory"], f"{target:,}×", met


def graph(_: Code) -> Iterator[Row]:
    yield _against("Flexible errors, 5×5, T = 500, beside NUTS on its PyMC graph", "flexible_500", "flexible_nuts", 100)


def textbook(_: Code) -> Iterator[Row]:
    yield _against("Posterior, 5×5, T = 1000, beside the textbook model", "posterior_5", "textbook", 3000)


GROUPS = {
    group.__name__: group
    for group in (commands, analyses, optimiser, sampler, daily, large, wide, flexible, scaling, graph, textbook)
}
NEED_DATA = {"analyses", "optimiser", "daily", "wide", "flexible"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", default="08d6544", help="the commit to compare with")
    parser.add_argument("--textbook", action="store_true", help="also run the textbook PyMC model, which is slow")
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=[name for name in GROUPS if name != "textbook"])
    arguments = parser.parse_args()
    names = list(dict.fromkeys(arguments.only + ["textbook"] * arguments.textbook))
    if "BAYES_CMAR_DATA" not in os.environ:
        print("Skipping the rows on real data: they need BAYES_CMAR_DATA.", file=sys.stderr)
        names = [name for name in names if name not in NEED_DATA]
    baseline = Code(ROOT / "out" / f"baseline-{arguments.baseline}")
    archive = subprocess.run(["git", "archive", arguments.baseline], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(baseline.folder, filter="data")
    for code in (TODAY, baseline):
        code.case("warm_up")
    print("| Work | Measured | Peak memory | Target | Met |\n|---|---|---|---|---|")
    for name in names:
        for work, text, memory, target, met in GROUPS[name](baseline):
            verdict = {True: "yes", False: "no", None: "no verdict"}[met]
            print(f"| {work} | {text} | {memory:.2f} GB | {target} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
