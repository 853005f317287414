"""Results without what would tell who a rater is."""

from dataclasses import replace

from listening_test.analysis.summary import Results

PRIVATE_TABLES = ("consents", "questionnaire", "comments")
_IDS = ["participant", "completion_code"]
# A crowd platform knows when each participant was there.
_TIMES = ["consented_at", "answered_at"]


def without_ids(results: Results) -> Results:
    """For the report."""
    tables = {name: table.drop(columns=_IDS, errors="ignore") for name, table in results.tables.items()}
    tables["raters"] = tables["raters"].drop(columns=_TIMES, errors="ignore")
    summary = results.summary
    if results.names_are_ids:
        names = {rater: f"R{number:03d}" for number, rater in enumerate(tables["raters"]["rater"], 1)}
        tables = {name: table.assign(rater=table["rater"].map(names)) for name, table in tables.items()}
        exclusions = {names[rater]: reasons for rater, reasons in summary["exclusions"].items()}
        summary = summary | {"exclusions": exclusions, "excluded_raters": list(exclusions)}
    return Results(summary, tables, results.source)


def shareable(results: Results) -> Results:
    """Any name in another tool's table may be an id."""
    is_ours = results.tables["raters"]["rater"].astype(str).str.fullmatch(r"(.*/)?R\d+").all()
    results = without_ids(replace(results, names_are_ids=not is_ours))
    tables = {
        name: table.drop(columns=_TIMES, errors="ignore")
        for name, table in results.tables.items()
        if name not in PRIVATE_TABLES
    }
    return replace(results, tables=tables)
