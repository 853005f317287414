"""The manual's pages, and the commands that they show."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_COMMAND = re.compile(r"^cat > (\S+) <<'END'\n(.*?)^END$|^([^\n]+)", re.DOTALL | re.MULTILINE)


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return [content for kind, content in _BLOCK.findall(text_of(page)) if kind == language]


def prose(page):
    return _BLOCK.sub("", text_of(page))


def commands(page):
    """The words of each command, top to bottom. A here-document is ["cat", name, content]."""
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    found = (
        ["cat", name, content] if name else shlex.split(line, comments=True)
        for name, content, line in _COMMAND.findall(script)
    )
    return [words for words in found if words]
