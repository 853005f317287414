"""The Streamlit app: its launcher, the rater's page and the owner's page."""
