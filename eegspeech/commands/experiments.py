"""The command that makes a whole table of runs."""

from pathlib import Path
from typing import Annotated

import typer

from eegspeech.commands.options import Device, Size
from studyio.errors import UserError
from studyio.extras import require

app = typer.Typer()


@app.command(epilog="Example: eegspeech experiment mfcc --study study --out tables/mfcc --quick")
def experiment(
    name: Annotated[
        str | None, typer.Argument(help="A built-in grid, or a TOML file. Without it, the grids are listed.")
    ] = None,
    study: Annotated[Path | None, typer.Option(help="The study folder.")] = None,
    out: Annotated[Path | None, typer.Option(help="The folder for the runs and their tables.")] = None,
    cluster: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="A Dask scheduler's address, or a TOML file that describes SLURM jobs."
        ),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Cells at once. On this computer, the default is one for each core.")
    ] = None,
    size: Size = "small",
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting in every cell; may be repeated."),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="AXIS=LEVEL,...", help="Keep these levels of an axis; may be repeated."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="A trial run: each level once, with one epoch and one fold.")
    ] = False,
    retrain: Annotated[
        int | None, typer.Option(help="As a control, train each cell this often again on permuted pairs.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the cells, and with --study those that it cannot give.")
    ] = False,
    listing: Annotated[bool, typer.Option("--list", help="List the built-in grids.")] = False,
    device: Device = "cpu",
    as_json: Annotated[bool, typer.Option("--json", help="Print experiment.json.")] = False,
) -> None:
    """Train and score a whole grid of runs, and write its tables. Finished cells are never redone."""
    require("train", *(["cluster"] if cluster else []))
    from evaluation.experiments import terminal
    from evaluation.experiments.experiment import Request, run_experiment
    from studyio.files import to_json

    if listing or not (name or study or out):
        grids = terminal.list_grids()
        print(to_json(grids) if as_json else terminal.grids_in_short(grids))
        return
    if not name:
        raise UserError("Name a grid or a TOML file. `eegspeech experiment --list` shows the built-in ones.")
    request = Request(name, size, overrides or (), only or (), quick, device, retrain)
    if dry_run:
        cells = terminal.list_cells(request, study, out)
        print(to_json(cells) if as_json else terminal.cells_in_short(cells))
        return
    if not (study and out):
        raise UserError("Give both --study and --out, or --dry-run to see the grid's cells.")
    report = run_experiment(request, study, out, cluster=cluster, workers=workers)
    print(to_json(report.summary) if as_json else terminal.in_short(report, out))
    if any(cell["status"] == "failed" for cell in report.summary["cells"]):
        raise typer.Exit(1)
