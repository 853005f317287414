"""Tables as Markdown and as LaTeX. Whatever a label holds, it stays text."""

import re
from collections.abc import Sequence

from evaluation.experiments.wording import Printed

# A float cannot break across pages.
_ROWS_ON_A_PAGE = 40
_LATEX = {
    **{letter: f"\\{letter}" for letter in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break, these would be read as its arguments.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "−": "$-$",
    "↑": r"$\uparrow$",
    "↓": r"$\downarrow$",
}


def markdown_text(text: str) -> str:
    # An underscore within a word marks nothing, and reads better as it is.
    escaped = re.sub(r"[\\`*\[\]<>|#$~&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))
    return re.sub(r"^([-+]|\d+[.)])(?= )", lambda start: f"{start[0][:-1]}\\{start[0][-1]}", escaped)


def latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(letter, letter) for letter in " ".join(text.split()))
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)


def as_markdown(title: str, paragraphs: Sequence[str], tables: Sequence[Printed]) -> str:
    blocks = [f"# {markdown_text(title)}", *map(markdown_text, paragraphs)]
    for table in tables:
        lines = [f"| {' | '.join(map(markdown_text, row))} |" for row in (table.columns, *table.rows)]
        lines.insert(1, "|" + "---|" * len(table.columns))
        blocks += [f"## {markdown_text(table.title)}", *(["\n".join(lines)] if table.rows else [])]
        blocks += map(markdown_text, table.notes)
    return "\n\n".join(blocks) + "\n"


def as_latex(tables: Sequence[Printed]) -> str:
    blocks = [
        "% To \\input into a document that has \\usepackage{graphicx}.\n"
        "% Labels in a script other than Latin need XeLaTeX or LuaLaTeX, and a font that has it."
    ]
    for table in tables:
        for first in range(0, len(table.rows), _ROWS_ON_A_PAGE):
            blocks.append(_latex_table(table, first))
    return "\n\n".join(blocks) + "\n"


def _latex_table(table: Printed, first: int) -> str:
    rows = (table.columns, *table.rows[first : first + _ROWS_ON_A_PAGE])
    heading, *lines = (" & ".join(map(latex_text, row)) + r" \\" for row in rows)
    return "\n".join(
        [
            r"\begin{table}[!htbp]",
            r"\centering\footnotesize",
            rf"\caption{{{latex_text(table.title)}{', continued' if first else ''}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * len(table.columns)}}}",
            *(r"\hline", heading, r"\hline", *lines, r"\hline"),
            r"\end{tabular}}",
            rf"\par\smallskip\raggedright {latex_text(' '.join(table.notes))}",
            r"\end{table}",
        ]
    )
