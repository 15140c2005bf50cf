"""`stratify`: a model and the tables that describe its groups, checked against each other."""

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, at, quoted
from epiwary.formats.cells import heading
from epiwary.formats.foreign import tidy
from epiwary.formats.matrices import Labelled, read_matrix, read_vector
from epiwary.model.model import Model, require_model
from epiwary.model.reading import as_list, as_table
from epiwary.model.stratify import Groups, over_groups

_RECIPROCAL = 0.01  # the share of all contacts that may go unreturned


def _in_order(found: Labelled, labels: list[str] | None, count: int) -> Array:
    """By its labels if they are the groups' own, or else by position."""
    if len(found.values) != count:
        raise InputError(f"there are {count} groups in the contact matrix, but {len(found.values)} here.")
    own, wanted = ([*map(heading, each or ())] for each in (found.labels, labels))
    if not own or len(set(own)) < count or set(own) != set(wanted):
        return found.values
    order = [own.index(label) for label in wanted]
    return found.values[np.ix_(*[order] * found.values.ndim)]


def _suffixes(labels: Sequence[str]) -> list[str]:
    words = {"+": "plus", "<": "under", ">": "over"}
    names = [re.sub(r"\W+", "_", re.sub("[+<>]", lambda m: words[m[0]], label)).strip("_") for label in labels]
    if len(set(names)) < len(names) or not all(names):
        raise InputError(f"the groups need different names, not {quoted(', '.join(labels))}. Give them with --groups.")
    return names


def _unreturned(matrix: Array, shares: Array) -> float:
    """The share of all contacts that one side reports and the other does not."""
    between = shares[:, None] * matrix
    return float(np.abs(between - between.T).sum() / (2 * between.sum()))


def _mixing(matrix: Array, shares: Array, what: str, per_contact: bool, remarks: list[str]) -> Array:
    if (gap := _unreturned(matrix, shares)) > _RECIPROCAL:
        turned = " Read the other way round it is: pass --transpose." * (_unreturned(matrix.T, shares) <= _RECIPROCAL)
        remarks.append(
            f"{what} is not reciprocal at these group sizes: {gap:.0%} of the contacts are not returned.{turned}"
        )
    return matrix if per_contact else matrix / (shares @ matrix.sum(axis=1))


def stratify(
    model: Model,
    contacts: Any,
    sizes: Any = None,
    *,
    groups: Sequence[str] | str | None = None,
    by_group: Mapping[str, Any] | None = None,
    awareness_contacts: Any = None,
    transpose: bool = False,
    per_contact: bool = False,
    decimal: str | None = None,
) -> Model:
    """The model over groups, with its compartments as totals (docs/groups.md).

    `contacts[i][j]` is the contacts that one person of group i has with group j. The matrix is divided by its mean
    number of contacts, unless the model's rates are `per_contact`. Each table may be a file.
    """
    require_model(model)
    with at("contacts"):
        labels, matrix = read_matrix(contacts, decimal)
    count, remarks = len(matrix), list[str]()
    with at("sizes"):
        found = Labelled(None, np.ones(count)) if sizes is None else read_vector(sizes, decimal)
        people, labels = _in_order(found, labels, count), labels or found.labels
        if people.min() <= 0:
            raise InputError("every group needs a size above zero.")
    given = [
        str(each).strip() for each in (groups.split(",") if isinstance(groups, str) else as_list(groups, "groups"))
    ]
    if given and len(given) != count:
        raise InputError(f"groups: there are {count} groups in the contact matrix, but {len(given)} names.")
    labels, weights = labels or given, people / people.sum()
    shares = [Fraction(f"{w:.15g}") if (simple := tidy(w)).denominator > 10**4 else simple for w in weights.tolist()]
    shares[int(np.argmax(weights))] += 1 - sum(shares)
    matrices = {"the contact matrix": matrix}
    if awareness_contacts is not None:
        with at("awareness contacts"):
            if not model.aware:
                raise InputError("the model has no aware compartments. Name them with --aware.")
            matrices["the awareness matrix"] = _in_order(read_matrix(awareness_contacts, decimal), labels, count)
    mixing = [_mixing(x.T if transpose else x, weights, what, per_contact, remarks) for what, x in matrices.items()]
    values = {}
    for typed, each in as_table(by_group, "by_group").items():
        with at(f"{typed} by group"):
            values[model._parameter(typed)] = [
                *map(tidy, _in_order(read_vector(each, decimal), labels, count).tolist())
            ]
    mean = float(weights @ (matrix.T if transpose else matrix).sum(axis=1))
    source = (
        f"{'Column i, row' if transpose else 'Row i, column'} j of the contact matrix is read as the contacts that one "
        f"person of group i has with group j. Their mean is {mean:.6g}, "
        + ("and the model's rates are per contact." if per_contact else "and the model's rates hold at that mean.")
    )
    names = _suffixes(given or labels or [str(i) for i in range(1, count + 1)])
    layout = Groups(names, shares, mixing[0], mixing[1] if mixing[1:] else None, values)
    return over_groups(model, layout, f"{model.source}{'. ' * bool(model.source)}{source}", remarks)
