import sys

import pytest

from studyio.errors import UserError
from studyio.files import write_text


def test_a_file_that_is_open_elsewhere_is_replaced_or_named(tmp_path):
    write_text(path := tmp_path / "table.csv", "old")
    with path.open():
        if sys.platform == "win32":
            with pytest.raises(UserError, match="open in another program"):
                write_text(path, "new")
            assert path.read_text() == "old"
    write_text(path, "new")
    assert path.read_text() == "new" and list(tmp_path.iterdir()) == [path]
