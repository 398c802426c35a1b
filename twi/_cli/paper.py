"""`twi paper`: redo the paper's numerical results."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from gate import InputError
from twi._cli.tables import progress_bar, show_table
from twi._cli.terminal import tell


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the figures go.")] = Path("paper"),
    kind: Annotated[
        Literal["svg", "png", "pdf"], typer.Option("--format", help="Of the figures.")
    ] = "svg",
    draws: Annotated[int, typer.Option(metavar="N", help="Random networks for each point.")] = 1000,
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed gives the same run.")] = 0,
) -> None:
    """Redo every experiment of the paper, and set our results beside its own."""
    from planner import reproduce_paper
    from twi._planning.model import as_input_error
    from twi._planning.paper import paper_tables, plot_paper

    with as_input_error(), progress_bar("reproducing") as progress:
        results = reproduce_paper(draws=draws, seed=seed, progress=progress)
    print(f"{draws:,} draws a point, seed {seed}. The paper calls the cantelli method Optimal.")
    for title, columns in paper_tables(results):
        print(f"\n{title}")
        show_table(columns)
    try:
        files = plot_paper(results, out, kind)
    except InputError as missing_extra:  # the tables stand without the figures
        tell("warning", f"no figures: {missing_extra}")
    else:
        tell("note", f"drew {', '.join(map(str, files))}")
