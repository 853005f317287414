"""Choose between the rater's page and the owner's."""

import streamlit as st

from listening_test.web.rater_page import show_rater_page
from listening_test.web.served import served

OWNER_PARAMETER = "owner"


def show_page() -> None:
    place = st.secrets["survey"]
    source = served(place["folder"], place["database_url"], place["preview_folder"])
    if OWNER_PARAMETER in st.query_params:
        # Raters do not wait for pandas, SciPy and Matplotlib to load.
        from listening_test.web.owner_page import show_owner_page

        show_owner_page(source.current())
    else:
        show_rater_page(source)
