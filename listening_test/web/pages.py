"""Choose between the rater's page and the owner's."""

from functools import cache
from pathlib import Path

import streamlit as st

from listening_test.survey import Survey
from listening_test.web.rater_page import show_rater_page

OWNER_PARAMETER = "owner"


@cache
def served_survey(folder: str, database_url: str) -> Survey:
    """Shared by all visitors, and so it holds nothing about any one of them."""
    return Survey.open(Path(folder), database_url or None)


def show_page() -> None:
    place = st.secrets["survey"]
    survey = served_survey(folder=place["folder"], database_url=place["database_url"])
    if OWNER_PARAMETER in st.query_params:
        # Raters do not wait for pandas, SciPy and Matplotlib to load.
        from listening_test.web.owner_page import show_owner_page

        show_owner_page(survey)
    else:
        show_rater_page(survey)
