"""What Streamlit runs at each visit and each click. `server.serve` starts it."""

from listening_test.web.pages import show_page

show_page()
