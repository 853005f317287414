"""The rater's page: one component, which draws a screen and reports what the rater did on it."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import sqlalchemy as sa
import streamlit as st

from listening_test.rating.admission import TOKEN_PARAMETER, admit
from listening_test.rating.screens import Screen, notice, screen_for
from listening_test.rating.sitting import advance
from listening_test.web.served import Served
from listening_test.wording import words_in
from studyio.errors import UserError

_FRONTEND = Path(__file__).with_name("frontend")
# An inline component cannot import, so its files are joined into one module.
_SCRIPTS = (
    "dom.js",
    "sound.js",
    "loading.js",
    "outbox.js",
    "questions.js",
    "listening.js",
    "mushra.js",
    "page.js",
)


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


def show_rater_page(source: Served) -> None:
    screen = None
    try:
        screen = _screen(source, st.session_state.pop("report", None))
    except sa.exc.DBAPIError as error:
        source.complain(f"The database does not answer ({str(error.orig).splitlines()[0]}).")
    except UserError as error:
        source.complain(str(error))
    # Without a new screen the page stays as it is, and the browser sends its report until it is stored.
    screen = screen or st.session_state.get("screen") or notice(source.latest.design, "unavailable")
    st.session_state["screen"] = screen
    if source.is_preview:
        screen = screen | {"banner": words_in(source.latest.design, screen["language"])["preview"]}
    st.set_page_config(page_title=screen["words"]["title"], page_icon="🎧")
    _component()(key="page", data=screen, on_report_change=_keep_report)


def _screen(source: Served, report: object) -> Screen | None:
    survey = source.current()
    query = st.session_state.get("own_query", {}) | st.query_params.to_dict()
    rater = admit(survey, query)
    if rater is None:
        return notice(survey.design, "refused")
    rater = replace(rater, language=rater.language or st.session_state.get("language"))
    rater, steps = advance(survey, rater, report)
    if not source.holds(survey):
        return None
    st.session_state["language"] = rater.language
    is_anonymous = rater.participant is None and not rater.invited
    if is_anonymous and rater.number:
        # A reload clears Streamlit's session, but keeps the address.
        st.session_state["own_query"] = {TOKEN_PARAMETER: rater.token}
        if TOKEN_PARAMETER not in st.query_params:
            st.query_params[TOKEN_PARAMETER] = rater.token
    return screen_for(survey.design, rater, steps) | {
        "acknowledged": report.get("id") if isinstance(report, dict) else None,
        "own_link": f"?{TOKEN_PARAMETER}={rater.token}" if is_anonymous else None,
    }
