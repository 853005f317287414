"""Adding recordings to a study: our own sessions, other labs' files, tables of trials and BIDS data sets."""

from acquisition.importing.adding import import_path, import_session
from acquisition.importing.options import ImportOptions

__all__ = ["ImportOptions", "import_path", "import_session"]
