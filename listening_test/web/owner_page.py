"""The owner's page: progress, results and exports, behind the survey's secret."""

import hmac
import threading

import streamlit as st

from listening_test.analysis.export_rows import cells, export_tables, payments
from listening_test.analysis.plots import plots
from listening_test.analysis.report import report_fragment
from listening_test.analysis.results import results_of
from listening_test.design import SECRET_FILE, read_secret
from listening_test.survey import Survey
from studyio.tables import to_csv

_STYLE = "<style>[data-testid=stMainBlockContainer] { max-width: 64rem; padding: 3rem 1.2rem; }</style>"
# Matplotlib's fonts are not safe to use from two threads.
_drawing = threading.Lock()


def show_owner_page(survey: Survey) -> None:
    st.set_page_config(page_title="Listening test: results", page_icon="🎧")
    st.html(_STYLE)
    st.header("Listening test results", anchor=False)
    if not _is_owner(survey):
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        st.button("Refresh")
        screen = st.toggle("Screen raters", value=True)
    with st.spinner("Working out the results"):
        results = results_of(survey, screen=screen)
        with _drawing:
            drawn = plots(results.summary)
    with st.container(horizontal=True):
        owed = payments(results)
        for name, (columns, rows) in (
            export_tables(results) | {"payments": (list(owed), cells(owed))}
        ).items():
            content = to_csv(columns, rows).encode("utf-8-sig")
            st.download_button(f"{name}.csv", content, f"{name}.csv", "text/csv", on_click="ignore")
    st.html(report_fragment(results, drawn))


def _is_owner(survey: Survey) -> bool:
    """Checked at every run, so that a changed secret shuts out whoever had the old one."""
    secret = read_secret(survey.folder).encode()
    if hmac.compare_digest(st.session_state.get("secret", b""), secret):
        return True
    with st.form("sign_in"):
        typed = st.text_input("Owner's secret", type="password")
        st.caption(f"It is in {SECRET_FILE}, in the survey's folder.")
        if not st.form_submit_button("Open", type="primary"):
            return False
    st.session_state["secret"] = typed.strip().encode()
    if hmac.compare_digest(st.session_state["secret"], secret):
        st.rerun()
    st.error("That is not the secret.")
    return False
