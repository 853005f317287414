"""Commands for listening tests."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eegspeech.commands.options import AsJson, Overrides
from studyio.errors import UserError
from studyio.extras import require

if TYPE_CHECKING:
    from listening_test.analysis.summary import Results
    from listening_test.survey import Survey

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
Shareable = Annotated[
    bool, typer.Option("--shareable", help="Leave ids, times, comments and questionnaires out of --out.")
]
Host = Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 is all.")]
ProxyUrl = Annotated[str | None, typer.Option(help="The address that raters use, behind a proxy.")]
RaterName = Annotated[
    str, typer.Argument(metavar="RATER", help="A participant id, a completion code, or a name such as R007.")
]
_METHODS = "mos, word-choice, word-choice-mos, transcription, mushra, ab, cmos, dmos, abx or similarity."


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
            help=f"{_METHODS} The default is word-choice-mos for a run with texts, and else mos.",
        ),
    ] = None,
    settings: Annotated[
        str | None, typer.Option(metavar="FILE", help="A TOML file of settings, or the preset `xiong`.")
    ] = None,
    overrides: Overrides = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a survey without raters.")] = False,
    difference: Annotated[
        float | None,
        typer.Option(min=0.001, help="Say how many raters and items it takes to find this difference."),
    ] = None,
) -> None:
    """Make a listening test from decoder runs or any audio."""
    require("survey")
    from listening_test.create import create_survey, describe
    from listening_test.sample_size import advice
    from listening_test.settings import load_settings

    design = create_survey(
        sources, out, load_settings(settings, overrides or (), method), overwrite=overwrite
    )
    print(f"{describe(design)}\n{advice(design, difference)}")
    print(f"Try it: eegspeech survey preview {out}\nNext: eegspeech survey serve {out}")


@app.command(epilog="Example: eegspeech survey preview survey")
def preview(
    folder: SurveyFolder,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The default is the first free port from 8601.")
    ] = None,
    host: Host = "127.0.0.1",
    url: ProxyUrl = None,
) -> None:
    """Take a listening test as a rater would, and keep no answer."""
    require("survey")
    from listening_test.web import server

    server.preview(folder, port, host=host, public_url=url)


@app.command(epilog="Example: eegspeech survey serve survey --port 8501")
def serve(
    folder: SurveyFolder,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="The default is the first free port from 8501.")
    ] = None,
    host: Host = "127.0.0.1",
    url: ProxyUrl = None,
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


@app.command(epilog="Example: eegspeech survey update survey fixed-clips --replace --set max_raters=40")
def update(
    folder: SurveyFolder,
    sources: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[SOURCE...]", help="Clips to add or to replace, as for `create`."),
    ] = None,
    replace: Annotated[
        bool,
        typer.Option(
            "--replace", help="Let changed clips replace the old ones, whose votes then do not count."
        ),
    ] = False,
    condition: Annotated[
        str | None, typer.Option(metavar="NAME", help="The condition of these clips.")
    ] = None,
    overrides: Overrides = None,
    database: Database = None,
) -> None:
    """Fix clips, add conditions or change settings, also while a test is served."""
    with _opened(folder, database) as survey:
        from listening_test.create import describe
        from listening_test.update import update_survey

        print(
            describe(
                update_survey(
                    survey, sources or (), overrides or (), condition=condition, may_replace=replace
                )
            )
        )


@app.command(epilog="Example: eegspeech survey close survey")
def close(
    folder: SurveyFolder,
    undo: Annotated[bool, typer.Option("--undo", help="Take new raters again.")] = False,
    database: Database = None,
) -> None:
    """Take no new raters. Those under way can finish."""
    with _opened(folder, database) as survey:
        survey.set_closed(not undo)
    print(
        f"{folder} is open."
        if undo
        else f"{folder} is closed. Keep serving it until those under way have finished."
    )


@app.command(epilog='Example: eegspeech survey exclude survey R007 --reason "used loudspeakers"')
def exclude(
    folder: SurveyFolder,
    name: RaterName,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why; the report lists it.")] = "",
    undo: Annotated[bool, typer.Option("--undo", help="Let the rater count again.")] = False,
    database: Database = None,
) -> None:
    """Keep one rater's votes from counting."""
    if undo == bool(reason.strip()):
        raise UserError('Give either --reason "..." to exclude a rater, or --undo to take that back.')
    with _opened(folder, database) as survey:
        from listening_test import raters

        rater = raters.find_rater(survey, name)
        raters.exclude(survey, rater, reason.strip() or None)
    print(f"{rater.name} is {'no longer ' * undo}excluded by the owner.")


@app.command(epilog="Example: eegspeech survey erase survey 5f3a9c1e7b --yes")
def erase(
    folder: SurveyFolder,
    name: RaterName,
    yes: Annotated[
        bool, typer.Option("--yes", help="Erase for good. Without it, only say what would go.")
    ] = False,
    database: Database = None,
) -> None:
    """Erase a rater who withdraws: their id, their answers, and every trace in the database."""
    with _opened(folder, database) as survey:
        from listening_test import raters

        rater = raters.find_rater(survey, name)
        if not yes:
            raise UserError(
                f"This would erase {raters.describe(survey, rater)} for good. Add --yes to do it."
            )
        print("\n".join(raters.erase(survey, rater)))


@app.command(epilog="Example: eegspeech survey payments survey --approved")
def payments(
    folder: SurveyFolder,
    approved: Annotated[
        bool, typer.Option("--approved", help="Print only the ids to approve, one a line, for pasting.")
    ] = False,
    database: Database = None,
) -> None:
    """List who is to be paid, as CSV."""
    require("survey")
    from listening_test.analysis import export_rows
    from listening_test.analysis.results import survey_results
    from studyio.tables import to_csv

    owed = export_rows.payments(survey_results(folder, database))
    if not approved:
        print(to_csv(list(owed), export_rows.cells(owed)).replace("\r\n", "\n"), end="")
        return
    for row in owed[owed["payment"] == "approve"].itertuples():
        print(row.participant or row.completion_code)


@app.command(epilog="Example: eegspeech survey results survey --out survey-results")
def results(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="One survey, or several to pool.")],
    as_json: AsJson = False,
    screen: Annotated[bool, typer.Option(help="Exclude raters by the survey's screening rules.")] = True,
    out: Export = None,
    overwrite: OverwriteExport = False,
    shareable: Shareable = False,
    database: Database = None,
) -> None:
    """Show a listening test's progress and results."""
    require("survey")
    from listening_test.analysis.results import survey_results

    _show(survey_results(folders, database, screen=screen), as_json, out, overwrite, shareable)


@app.command(epilog="Example: eegspeech survey analyse votes.csv --method mushra --json")
def analyse(
    votes: Annotated[Path, typer.Argument(metavar="VOTES", help="A table: rater, item, condition, score.")],
    method: Annotated[
        str, typer.Option(metavar="NAME", help=f"The test that the votes come from: {_METHODS}")
    ],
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
    shareable: Shareable = False,
) -> None:
    """Analyse a table of votes from any listening test."""
    require("survey")
    from listening_test.analysis.results import analyse_table

    found = analyse_table(
        votes, method, screen=screen, reference=reference, scale=scale, exclude=exclude or ()
    )
    _show(found, as_json, out, overwrite, shareable)


def _opened(folder: Path, database: str | None) -> "Survey":
    require("survey")
    from listening_test.survey import Survey

    return Survey.open(folder, database)


def _show(found: "Results", as_json: bool, out: Path | None, overwrite: bool, shareable: bool) -> None:
    from listening_test.analysis.terminal import print_results
    from studyio.files import to_json

    if shareable and not out:
        raise UserError("--shareable says what goes into a folder. Name one with --out.")
    if out:
        from listening_test.analysis.export import export_results

        print(
            f"Report: {export_results(found, out, overwrite=overwrite, to_share=shareable)}", file=sys.stderr
        )
    if as_json:
        print(to_json(found.summary))
    else:
        print_results(found.summary)
