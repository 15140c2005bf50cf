"""Edge lists: `i j`, `i j weight`, or timed contacts `t i j`."""

import math
from collections import Counter
from typing import Any

from epiwary.core.errors import InputError, at, quoted
from epiwary.core.files import PathLike
from epiwary.formats.cells import Row, heading, is_number, read_numbers, read_rows

_HEADINGS = {
    "i": ("i", "u", "a", "from", "source", "src", "node1", "nodea", "id1", "person1", "ego"),
    "j": ("j", "v", "b", "to", "target", "dst", "node2", "nodeb", "id2", "person2", "alter"),
    "w": ("w", "weight", "weights", "duration", "count", "contacts", "strength"),
    "t": ("t", "time", "timestamp", "date"),
}


def _node(cell: Any) -> str:
    """7, 7.0 and a spreadsheet's 7 are one node."""
    text = str(cell).lstrip("'")
    return (
        text.split(".")[0].split(",")[0]
        if text.replace(",", ".").rstrip("0").endswith(".") and is_number(text)
        else text
    )


def _roles_from_heading(row: Row) -> list[str] | None:
    words = [str(cell).lower().strip("#% ").replace(" ", "").replace("_", "") for cell in row.cells]
    roles = [next((role for role, known in _HEADINGS.items() if word in known), "-") for word in words if word]
    return roles if roles.count("i") == roles.count("j") == 1 else None


def _roles_from_values(rows: list[Row], width: int) -> list[str]:
    if width == 2:
        return ["i", "j"]
    first, second, third = ({_node(row.cell(k)) for row in rows} for k in range(3))
    if (
        all(is_number(row.cell(0)) for row in rows)
        and len(first & (second | third)) < 0.1 * len(first)
        and len(second & third) > 0.3 * len(third)
    ):
        return ["t", "i", "j"]
    if width == 3 and first & second and all(is_number(row.cell(2)) for row in rows):
        return ["i", "j", "w"]
    raise InputError(
        f"it has {width} columns whose meaning is not clear. Name them with --columns, "
        "such as i,j,w or t,i,j (- skips one)."
    )


def read_edges(path: PathLike, columns: str | None = None) -> tuple[list[str], list[tuple[str, str, float]], list[str]]:
    """The nodes, the edges with their weights, and notes on how the file was read."""
    rows = read_rows(path)
    with at(str(path)):
        width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        seen = Counter(cell for row in rows for cell in row.cells[:3])

        def is_lone(row: Row) -> bool:  # a heading's words are not also nodes
            return all(seen[cell] == 1 and not is_number(cell) for cell in row.cells[:2])

        headed = next((k for k, row in enumerate(rows[:20]) if _roles_from_heading(row) and is_lone(row)), None)
        roles = None if headed is None else _roles_from_heading(rows[headed])
        body = [
            row for row in rows[0 if headed is None else headed + 1 :] if not str(row.cells[0]).startswith(("#", "%"))
        ]
        numbered = sum(is_number(row.cell(0)) and is_number(row.cell(1)) for row in body) > 0.6 * len(body)
        skipped = []
        worded = (
            headed is None
            and len(body) > 1
            and not is_number(body[0].cell(2))
            and is_number(body[1].cell(2))
            and is_lone(body[0])
        )
        while body and (worded or body[0].cell(1) == "" or (numbered and not any(map(is_number, body[0].cells[:2])))):
            skipped.append(body.pop(0).line)
            worded = False
        if headed is None and not columns and len(body) > 2 and is_lone(body[0]) and not all(map(is_lone, body[1:3])):
            raise InputError(
                f"line {body[0].line} {quoted(' '.join(map(str, body[0].cells)))} may be headings or an edge. "
                "Put # before "
                "headings, or pass --columns to read it as an edge."
            )
        if not body or width < 2:
            raise InputError("it has no edges. Each line names two nodes, and perhaps a weight.")
        roles = [role.strip() for role in columns.split(",")] if columns else roles or _roles_from_values(body, width)
        if roles.count("i") != 1 or roles.count("j") != 1 or not set(roles) <= {*_HEADINGS, "-"}:
            raise InputError(f"--columns {quoted(columns)}: list i and j once, and w, t or - for the other columns.")
        for row in body:
            blank = [k for k, role in enumerate(roles) if role in "ijw" and row.cell(k) == ""]
            if (
                blank
                or any(cell != "" for cell in row.cells[max(width, len(roles)) :])
                or (numbered and not is_number(row.cell(roles.index("i"))))
            ):
                raise InputError(
                    f"line {row.line} {quoted(' '.join(map(str, row.cells)))}: expected {' '.join(roles)}. "
                    "Mend the line, or put # before it."
                )
        weights = (
            read_numbers([(row.line, row.cell(roles.index("w"))) for row in body], None, False)
            if "w" in roles
            else [1.0] * len(body)
        )
        for row, weight in zip(body, weights, strict=True):
            if math.isnan(weight) or weight < 0:
                raise InputError(f"line {row.line}: the weight is missing or negative.")
    edges = [
        (_node(row.cell(roles.index("i"))), _node(row.cell(roles.index("j"))), w)
        for row, w in zip(body, weights, strict=True)
    ]
    nodes = sorted({node for edge in edges for node in edge[:2]}, key=lambda node: (len(node), node))
    if twins := [
        key for key, count in Counter(heading(node).lstrip("0").rstrip(".") for node in nodes).items() if count > 1
    ]:
        raise InputError(
            f"{path}: the node {quoted(twins[0])} is spelled in several ways (such as by letter case or leading "
            "zeros). Use one."
        )
    notes = [
        f"the edge list was read as {' '.join(roles)}{', summed over time' * ('t' in roles)}: {len(nodes):,} nodes."
    ]
    return nodes, edges, notes + [f"line {line} of the edge list was taken for a heading." for line in skipped[:5]]
