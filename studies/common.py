"""What the studies' commands share."""

import argparse

from bayes_cmar.support.parallel import Workers


def study_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with --seed, and --workers, which it turns into `Workers` that show progress."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--workers", type=lambda count: Workers(int(count), progress=True), default=Workers(progress=True)
    )
    return parser
