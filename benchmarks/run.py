"""Measure every speed and memory target beside its peer, in one run, and print a Markdown table.

Use an idle Linux or macOS machine. Rows on real data need BAYES_CMAR_DATA, and those beside mavats need it installed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

type Row = tuple[str, str, float, str, bool | None]
MAX_RHAT = 1.01


def measure(*arguments: str, **environment: str) -> tuple[float, float, str]:
    """The seconds, peak gigabytes and output of a Python process."""
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(
            [sys.executable, *arguments], stdout=subprocess.PIPE, text=True, cwd=folder, env=os.environ | environment
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(arguments)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), output


def case(name: str) -> dict[str, Any]:
    _, memory, output = measure(str(Path(__file__).resolve().with_name("cases.py")), name)
    return json.loads(output.splitlines()[-1]) | {"memory": memory}


def _mixing(figures: dict[str, Any]) -> str:
    return f"{figures['seconds']:.3g} s, ESS {figures['ess']:.0f}, R-hat {figures['rhat']:.3f}"


def commands() -> Iterator[Row]:
    for name, arguments, limit in (
        ("`bayes-cmar --help`", ("-m", "bayes_cmar", "--help"), 0.5),
        ("`import bayes_cmar`", ("-c", "import bayes_cmar"), 1),
    ):
        seconds, memory, _ = sorted(measure(*arguments) for _ in range(5))[2]
        yield name, f"{seconds:.2f} s", memory, f"{limit} s", seconds < limit
    with tempfile.TemporaryDirectory() as cache:
        for name, limit in (("first run", 90), ("warm", 15)):
            seconds, memory, _ = measure("-m", "bayes_cmar", "demo", "--quiet", NUMBA_CACHE_DIR=cache)
            yield f"`bayes-cmar demo`, {name}", f"{seconds:.1f} s", memory, f"{limit} s", seconds < limit


def optimiser() -> Iterator[Row]:
    if "BAYES_CMAR_DATA" not in os.environ or not find_spec("mavats"):
        print("Skipping the MLE beside mavats: it needs BAYES_CMAR_DATA and mavats.", file=sys.stderr)
        return
    for name, figures, target in (
        ("each daily year 2014-2022", case("mle_years"), 5),
        ("all 15,646 days", case("mle_all_days"), 50),
    ):
        runs = figures.get("years", [figures])
        ratios = [run["peer_seconds"] / run["seconds"] for run in runs]
        ours, peer = (median(run[key] for run in runs) for key in ("seconds", "peer_seconds"))
        best, peer_best = (sum(run[key] for run in runs) for key in ("ours_best", "peer_best"))
        spread = f" (median; {min(ratios):.1f} to {max(ratios):.1f})" * (len(runs) > 1)
        text = f"{ours:.3f} s against mavats' {peer:.2f} s: {median(ratios):.1f}×{spread}. "
        text += f"Best optimum in {best} of {len(runs)}, mavats in {peer_best}"
        met = min(ratios) >= target and best == len(runs)
        yield (f"MLE, {name}", text, figures["memory"], f"{target}×", met)


def sampler(textbook: bool) -> Iterator[Row]:
    base = case("posterior_5")
    speed = base["ess"] / base["seconds"]
    text, met = f"{_mixing(base)}: {speed:.0f} ESS/s", None
    if textbook:
        peer = case("textbook")
        ratio = speed / (peer["ess"] / peer["seconds"])
        text += f". Textbook model: {_mixing(peer)}, {peer['memory']:.2f} GB. Ratio {ratio:,.0f}×"
        # The ESS of a peer that has not mixed says little, and would flatter us.
        met = ratio >= 3000 and base["rhat"] <= MAX_RHAT if peer["rhat"] <= MAX_RHAT else None
    yield "Posterior, 5×5, (1,1), T = 1000", text, base["memory"], "3,000× the textbook model", met
    for name, work, limit in (("posterior_5_long", "T = 10,000", 1.5), ("posterior_5_many", "ten times the draws", 10)):
        figures = case(name)
        ratio = figures["seconds"] / base["seconds"]
        met = ratio <= limit and figures["memory"] <= 10 * base["memory"] and figures["rhat"] <= MAX_RHAT
        yield (
            f"The same with {work}",
            f"{_mixing(figures)}: {ratio:.2f}× the time",
            figures["memory"],
            f"{limit}×",
            met,
        )


def multimodal() -> Iterator[Row]:
    if "BAYES_CMAR_DATA" not in os.environ:
        print("Skipping the daily years: they need BAYES_CMAR_DATA.", file=sys.stderr)
        return
    figures = case("posterior_years")
    seconds, ess, rhat = ([year[key] for year in figures["years"]] for key in ("seconds", "ess", "rhat"))
    text = f"median {median(seconds):.1f} s, longest {max(seconds):.1f} s, "
    text += f"ESS ≥ {min(ess):.0f}, R-hat ≤ {max(rhat):.3f}"
    met = max(seconds) < 15 and min(ess) >= 400 and max(rhat) <= MAX_RHAT
    yield ("Posterior, each daily year 2014-2022", text, figures["memory"], "15 s", met)


def large() -> Iterator[Row]:
    for d, T, seconds, memory in ((10, 2000, 60, 2), (20, 5000, 600, 4)):
        figures = case(f"posterior_{d}")
        if "mle_seconds" in figures:
            met = figures["mle_seconds"] < 30 and figures["best"]
            yield (f"MLE, {d}×{d}, (2,2), T = {T}", f"{figures['mle_seconds']:.1f} s", figures["memory"], "30 s", met)
        met = figures["seconds"] < seconds and figures["memory"] < memory and figures["rhat"] <= MAX_RHAT
        yield (
            f"Posterior, {d}×{d}, (2,2), T = {T}",
            _mixing(figures),
            figures["memory"],
            f"{seconds} s, {memory} GB",
            met,
        )


def main() -> None:
    names = ["commands", "optimiser", "sampler", "multimodal", "large"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--textbook", action="store_true", help="also run the textbook PyMC model, which is slow")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    groups = dict(
        zip(names, (commands(), optimiser(), sampler(arguments.textbook), multimodal(), large()), strict=True)
    )
    case("warm_up")
    print("| Work | Measured | Peak memory | Target | Met |\n|---|---|---|---|---|")
    for name in arguments.only:
        for work, text, memory, target, met in groups[name]:
            verdict = {True: "yes", False: "no", None: "no verdict"}[met]
            print(f"| {work} | {text} | {memory:.2f} GB | {target} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
