"""The rater's page: one component, which draws a screen and reports what the rater did on it."""

from functools import cache
from pathlib import Path
from typing import Any

import sqlalchemy as sa
import streamlit as st

from listening_test.rating.admission import TOKEN_PARAMETER, admit
from listening_test.rating.screens import Screen, refusal, screen_for
from listening_test.rating.sitting import advance
from listening_test.survey import Survey
from studyio.errors import notes

_FRONTEND = Path(__file__).with_name("frontend")
# An inline component cannot import, so its files are joined into one module.
_SCRIPTS = ("dom.js", "sound.js", "outbox.js", "questions.js", "listening.js", "mushra.js", "page.js")


@cache
def _component() -> Any:
    return st.components.v2.component(
        "listening_test",
        js="\n".join((_FRONTEND / name).read_text(encoding="utf-8") for name in _SCRIPTS),
        css=(_FRONTEND / "page.css").read_text(encoding="utf-8"),
        isolate_styles=False,
    )


def _keep_report() -> None:
    st.session_state["report"] = st.session_state["page"].get("report")


def show_rater_page(survey: Survey) -> None:
    try:
        st.session_state["screen"] = _screen(survey, st.session_state.pop("report", None))
    except sa.exc.OperationalError as error:
        # The page stays as it is, and the browser sends its report again until it is stored.
        notes.warning(f"The database does not answer: {str(error.orig).splitlines()[0]}")
        if "screen" not in st.session_state:
            raise
    screen = st.session_state["screen"]
    st.set_page_config(page_title=screen["words"]["title"], page_icon="🎧")
    _component()(key="page", data=screen, on_report_change=_keep_report)


def _screen(survey: Survey, report: object) -> Screen:
    query = st.session_state.get("own_query", {}) | st.query_params.to_dict()
    rater = admit(survey, query)
    if rater is None:
        return refusal(survey.design)
    screen = screen_for(survey.design, *advance(survey, rater, report))
    is_anonymous = rater.participant is None and not rater.invited
    if is_anonymous:
        st.session_state["own_query"] = {TOKEN_PARAMETER: rater.token}
        # A reload clears Streamlit's session, but keeps the address. The token goes there only after
        # consent, because people copy the first page's address to pass the test on.
        if screen["view"] != "consent" and TOKEN_PARAMETER not in st.query_params:
            st.query_params[TOKEN_PARAMETER] = rater.token
    return screen | {
        "acknowledged": report.get("id") if isinstance(report, dict) else None,
        "own_link": f"?{TOKEN_PARAMETER}={rater.token}" if is_anonymous else None,
    }
