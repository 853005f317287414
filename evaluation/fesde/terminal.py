"""A report's table as plain text."""

import pandas as pd

from evaluation.sections import Table


def as_text(table: Table) -> str:
    return pd.DataFrame(table.rows, columns=list(table.columns)).to_string(
        index=False, float_format="{:.3f}".format
    )
