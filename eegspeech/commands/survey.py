"""Commands for listening tests."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eegspeech.commands.options import AsJson, Overrides
from eegspeech.extras import require

if TYPE_CHECKING:
    from listening_test.analysis.results import Results

app = typer.Typer(help="Make, serve and analyse listening tests.", no_args_is_help=True)

SurveyFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder made by `survey create`.")]
Database = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        envvar="EEGSPEECH_SURVEY_DATABASE",
        help="Keep votes in PostgreSQL, as in postgresql://user@host/name. The default is SQLite, in DIR.",
    ),
]
Export = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Also write a report, plots and CSV tables there.")
]
OverwriteExport = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier export in --out.")]


@app.command(epilog="Example: eegspeech survey create runs/ets --out survey --settings xiong")
def create(
    sources: Annotated[
        list[Path], typer.Argument(metavar="SOURCE...", help="Run folders, folders of audio, or tables.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The survey folder to make.")],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="mos, word-choice, word-choice-mos, transcription, mushra or ab. "
            "The default is word-choice-mos for a run with texts, and else mos.",
        ),
    ] = None,
    settings: Annotated[
        str | None, typer.Option(metavar="FILE", help="A TOML file of settings, or the preset `xiong`.")
    ] = None,
    overrides: Overrides = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a survey without raters.")] = False,
) -> None:
    """Make a listening test from decoder runs or any audio."""
    require("survey")
    from listening_test.create import create_survey, describe
    from listening_test.settings import load_settings

    design = create_survey(
        sources, out, load_settings(settings, overrides or (), method), overwrite=overwrite
    )
    print(f"{describe(design)}\nNext: eegspeech survey serve {out}")


@app.command(epilog="Example: eegspeech survey serve survey --port 8501")
def serve(
    folder: SurveyFolder,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The default is the first free port from 8501.")
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 is all.")] = "127.0.0.1",
    url: Annotated[str | None, typer.Option(help="The address that raters use, behind a proxy.")] = None,
    database: Database = None,
) -> None:
    """Serve a listening test, and its owner's page, until Ctrl+C."""
    require("survey")
    from listening_test.web import server

    server.serve(folder, port, host=host, public_url=url, database_url=database)


@app.command(epilog="Example: eegspeech survey invite survey --count 24 --url https://listen.example.org")
def invite(
    folder: SurveyFolder,
    count: Annotated[int, typer.Option(help="How many to add; 0 only lists them.")],
    url: Annotated[str, typer.Option(help="The address that raters use.")] = "http://127.0.0.1:8501",
    database: Database = None,
) -> None:
    """Add personal links, and print all of them as CSV."""
    require("survey")
    from listening_test.rating import admission

    print("rater,link")
    for name, link in admission.invite(folder, count, url, database):
        print(f"{name},{link}")


@app.command(epilog="Example: eegspeech survey results survey --out survey-results")
def results(
    folder: SurveyFolder,
    as_json: AsJson = False,
    screen: Annotated[bool, typer.Option(help="Exclude raters by the survey's screening rules.")] = True,
    out: Export = None,
    overwrite: OverwriteExport = False,
    database: Database = None,
) -> None:
    """Show a listening test's progress and results."""
    require("survey")
    from listening_test.analysis.results import survey_results

    _show(survey_results(folder, database, screen=screen), as_json, out, overwrite)


@app.command(epilog="Example: eegspeech survey analyse votes.csv --method mushra --json")
def analyse(
    votes: Annotated[Path, typer.Argument(metavar="VOTES", help="A table: rater, item, condition, score.")],
    method: Annotated[str, typer.Option(metavar="mos|mushra", help="The test that the votes come from.")],
    as_json: AsJson = False,
    screen: Annotated[
        bool | None,
        typer.Option("--screen/--no-screen", help="Exclude unreliable raters. The default: MUSHRA only."),
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="NAME", help="MUSHRA's hidden reference, if not named `reference`.")
    ] = None,
    scale: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The scale, if not 1 to 5 (MOS) or 0 to 100 (MUSHRA)."),
    ] = None,
    exclude: Annotated[list[str] | None, typer.Option(metavar="RATER", help="Leave this rater out.")] = None,
    out: Export = None,
    overwrite: OverwriteExport = False,
) -> None:
    """Analyse a table of votes from any listening test."""
    require("survey")
    from listening_test.analysis.results import analyse_table

    found = analyse_table(
        votes, method, screen=screen, reference=reference, scale=scale, exclude=exclude or ()
    )
    _show(found, as_json, out, overwrite)


def _show(found: "Results", as_json: bool, out: Path | None, overwrite: bool) -> None:
    from listening_test.analysis.terminal import print_results
    from studyio.files import to_json

    if out:
        from listening_test.analysis.export import export_results

        print(f"Report: {export_results(found, out, overwrite=overwrite)}", file=sys.stderr)
    if as_json:
        print(to_json(found.summary))
    else:
        print_results(found.summary)
