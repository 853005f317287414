import csv

from studyio.events import Event, read_events, write_events

TEXTS = ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", "'=1+1", "''=1", "'twas", "+", "-0.5", "a=b"]


def test_text_that_a_spreadsheet_would_run_is_inert_and_reads_back_whole(tmp_path):
    events = [Event(n - 1.0, 0.0, text, text=text, extra={"said": text}) for n, text in enumerate(TEXTS)]
    write_events(tmp_path / "events.tsv", events)
    assert read_events(tmp_path / "events.tsv") == events
    with (tmp_path / "events.tsv").open(encoding="utf-8", newline="") as table:
        cells = {cell for row in csv.reader(table, delimiter="\t") for cell in row}
    assert {cell for cell in cells if cell.startswith(("=", "+", "-", "@"))} == {"+", "-0.5", "-1.0"}


def test_a_table_that_was_stored_as_typed_reads_as_typed(tmp_path):
    write_events(tmp_path / "events.tsv", [Event(0.0, 0.0, "note", text="cough")])
    (tmp_path / "events.tsv").write_text(
        "onset\tduration\ttrial_type\ttext\n0\t0\tnote\t'=1\n1\t0\tnote\t=2\n"
    )
    assert [event.text for event in read_events(tmp_path / "events.tsv")] == ["'=1", "=2"]
