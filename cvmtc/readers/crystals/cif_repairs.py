"""Rewriting a CIF as programs and people write it into the strict CIF 1.1 that gemmi parses.

Every line keeps its number. Loops that say nothing about the crystal are blanked, since a list of authors with a stray
quote is common, and is no reason to refuse a structure.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

WORD = re.compile(r"""'.*?'(?!\S)|".*?"(?!\S)|\S+""")
"""A tag, a keyword or a value, on one line."""

_INSIDE_LIST = r"(?!\n\s*(?:_|loop_))[^\[\]{}]"
_FLAT_LIST = rf"[\[{{](?:{_INSIDE_LIST})*+[\]}}]"
_NESTED_LIST = rf"[\[{{](?:{_INSIDE_LIST}|[\[{{](?:{_INSIDE_LIST}|{_FLAT_LIST})*+[\]}}])*+[\]}}]"
"""A list or table of CIF 2, up to three deep. It cannot run on into a line that starts a tag or a loop."""
_SPECIAL = re.compile(
    r"^[ \t]*;(?P<field>(?s:.*?))\n(?:;|[ \t]+;[ \t]*$)"
    r"""|(?<!\S)(?P<quotes>'{3}|"{3})(?P<long>(?s:.*?))(?P=quotes)(?!\S)"""
    r"""|(?<!\S)(?P<quoted>'.*?'|".*?")(?!\S)"""
    r"|(?<!\S)(?P<comment>#.*)"
    rf"|(?<!\S)(?P<list>{_NESTED_LIST})(?!\S)",
    re.MULTILINE,
)
"""What may span lines or hide a tag: a text field, a string in triple quotes or in quotes, a comment, or a list."""
_NEEDED_LOOP = re.compile(r"_(atom_site[._](?!aniso|moment|fourier)|cell|symmetry|(magnetic_)?space_group)", re.I)
"""The tags of the loops that describe the crystal."""
_STATEMENT = re.compile(r"_|loop_|data_|save_|global_", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans("‘’“”–−\x1a", "''\"\"-- ")
"""Quotes and minus signs from a word processor, and the mark with which DOS ends a file."""


def repaired(text: str) -> str:
    """The same data in CIF 1.1, without comments, and with each value on one line."""
    text = text.translate(_TYPOGRAPHY).encode("ascii", "replace").decode()
    lines = [line.strip() for line in _SPECIAL.sub(_on_one_line, text).split("\n")]
    statements = list(_statements(lines))
    if "_database_code_icsd" in text.lower():
        statements = [_with_zeros(statement) for statement in statements]
    if len(statements) > 1 and statements[1][0].lower().startswith("data_") and not _STATEMENT.match(lines[0]):
        statements[0] = [""] * len(statements[0])  # a title or a copyright above the first block
    text = "\n".join(line for statement in statements for line in _repaired_statement(statement))
    has_header = re.match(r"\s*(data|global)_", text, re.IGNORECASE)
    return text if has_header else f"data_structure {text}"


def _on_one_line(match: re.Match[str]) -> str:
    """What replaces a match of `_SPECIAL`, with as many line ends.

    A text field or a long string becomes a quoted value. A list of CIF 2 becomes an unknown one: no tag here needs it.
    """
    line_ends = "\n" * match[0].count("\n")
    if match["quoted"]:
        return match[0]
    if match["comment"]:
        return ""
    if match["list"]:
        return f"?{line_ends}"
    return _quoted(match["field"] or match["long"] or "") + line_ends


def _quoted(value: str) -> str:
    """A value in quotes, on one line. A double quote inside it is kept, since it names an axis in a Hall symbol."""
    value = " ".join(value.split()).strip("'")
    if '"' in value:
        return "'" + value.replace("'", "") + "'"
    return f'"{value}"'


def _statements(lines: list[str]) -> Iterator[list[str]]:
    """The lines in groups: a loop with its tags and rows, or a tag with the lines up to the next."""
    statement: list[str] = []
    is_in_header = False
    for line in lines:
        if statement and _STATEMENT.match(line) and not (is_in_header and line.startswith("_")):
            yield statement
            statement = []
        statement.append(line)
        if line:
            is_only_tags = all(word.startswith("_") or word.lower() == "loop_" for word in line.split())
            is_in_header = is_only_tags and (is_in_header or line.lower().startswith("loop_"))
    yield statement


def _with_zeros(lines: list[str]) -> list[str]:
    """A statement with 0 for each coordinate that is a bare point, as some versions of the ICSD write it.

    In any other CIF, a bare point means that there is no value.
    """
    tags = [line.lower() for line in lines if line.startswith("_")]
    if "_atom_site_fract_x" not in tags:
        return lines
    mended = []
    for line in lines:
        words = WORD.findall(line)
        if len(words) == len(tags):
            words = ["0" if word == "." and "_fract_" in tag else word for tag, word in zip(tags, words, strict=True)]
        mended.append(" ".join(words))
    return mended


def _repaired_statement(lines: list[str]) -> list[str]:
    """One of the `_statements`, mended according to its kind."""
    first = lines[0]
    if first.lower().startswith("loop_"):
        return _repaired_loop(lines)
    if first.lower().startswith("data_") and " _" not in first:
        return ["data_structure", *lines[1:]]  # the name may be missing, or have spaces
    if first.startswith("_"):
        return _repaired_pair(lines)
    return lines


def _repaired_pair(lines: list[str]) -> list[str]:
    """The lines of a tag and its value, with any quotes that the value lacks, or with `?` if it is missing."""
    tag, *words = WORD.findall(lines[0])
    if not words:
        return lines if any(lines[1:]) else [f"{tag} ?", *lines[1:]]
    has_more_tags = any(word.startswith("_") or word.lower() == "loop_" for word in words[1:])
    is_quoted = len(words) == 1 and len(words[0]) > 1 and words[0][0] == words[0][-1] in "'\""
    if has_more_tags or is_quoted or words in (["?"], ["."]):
        return lines
    return [f"{tag} {_quoted(' '.join(words))}", *lines[1:]]


def _repaired_loop(lines: list[str]) -> list[str]:
    """The lines of a loop: blank if it is not needed, and with each operation mended if it lists the symmetry."""
    tags = [word for line in lines for word in WORD.findall(line) if word.startswith("_")]
    if not any(_NEEDED_LOOP.match(tag) for tag in tags):
        return [""] * len(lines)
    if not tags[-1].lower().endswith("xyz") or len(tags) > 2:
        return lines
    return [_repaired_operation(line, has_number=len(tags) == 2) for line in lines]


def _repaired_operation(line: str, has_number: bool) -> str:
    """The line with an unquoted operation such as `x, y, z` as one word. The operation may follow its number."""
    words = line.split()
    is_one_operation = line.count(",") in (2, 3) and not re.search(r"""['"_]""", line)
    if not is_one_operation:
        return line
    return f"{words[0]} {''.join(words[1:])}" if has_number and len(words) > 1 else "".join(words)
