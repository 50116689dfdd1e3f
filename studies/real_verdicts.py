"""What `select_ranks` and the stationarity test say of five real panels: the table in docs/validation/ranks.md."""

import warnings

import designs
from common import study_parser

import bayes_cmar as bc

PANELS = {
    "oecd": lambda: designs.real("macro/oecd_3x4_long.csv"),
    "gvar": lambda: designs.gvar("y", "Dp", "r", "lr"),
    "rates": lambda: designs.gvar("r", "lr"),
    "g7": lambda: designs.real("macro/pwt_g7_1950_2019.csv", log="all"),
    "fuel": lambda: designs.real("macro/eia_fuel_spot_weekly.csv", log="all"),
    "daily": lambda: designs.real(
        "french/25_Portfolios_BEME_OP_5x5_daily.csv", returns="percent", start="2021-07", end="2022-06"
    ),
}


def main() -> None:
    parser = study_parser(__doc__)
    parser.add_argument("--panels", nargs="+", choices=list(PANELS), default=list(PANELS))
    parser.add_argument("--replicates", type=int, default=199)
    parser.add_argument("--evidence", action="store_true")
    parser.add_argument("--noise", choices=["auto", "kronecker"], default="auto", help="the errors of --evidence")
    parser.add_argument("--max-ranks", type=int, nargs=2)
    options = vars(parser.parse_args())
    warnings.simplefilter("ignore", bc.errors.CMARWarning)
    panels, workers = options.pop("panels"), options.pop("workers")
    for name in panels:
        X = PANELS[name]()
        selection = bc.select_ranks(X, workers=workers.count, progress=False, **options)
        print(name, selection.summary(), sep="\n", flush=True)
        if selection.best != (0, 0):
            print(bc.CMAR(X, selection.best).fit_mle(seed=0).test_stationarity(), flush=True)


if __name__ == "__main__":
    main()
