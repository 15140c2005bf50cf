"""A model's equations and an analysis's formulas, ready for a manuscript."""

from collections.abc import Iterable

from epiwary.analysis.analyze import Analysis
from epiwary.core.errors import InputError
from epiwary.display.typeset import Latex, latex_text
from epiwary.model.model import Model


def _aligned(comment: str, lines: Iterable[tuple[str, str]]) -> str:
    body = " \\\\\n".join(f"  {left} &= {right}" for left, right in lines)
    return f"% {latex_text(comment)}\n\\begin{{align}}\n{body}\n\\end{{align}}" if body else ""


def latex(subject: Model | Analysis) -> str:
    """LaTeX that needs the amsmath package alone."""
    if not isinstance(subject, Model | Analysis):
        raise InputError(f"latex takes a model or the result of analyze, not a {type(subject).__name__}.")
    model, tex = subject if isinstance(subject, Model) else subject.model, Latex()
    lines = [(rf"\frac{{d{tex.name(c)}}}{{dt}}", tex(x)) for c, x in model._written().items()]
    blocks = [_aligned(model._label, lines + [(tex.name(key), tex(x)) for key, x in model._lets.items()])]
    if isinstance(subject, Analysis):
        symbols = {"R0": "R_0", "R0_with_awareness": r"R_0^{\mathrm{aware}}"}
        known = [key for key in list(symbols)[: 1 + bool(model.aware)] if subject.formulas[key] is not None]
        blocks.append(_aligned("Reproduction numbers", [(symbols[key], tex(subject.formulas[key])) for key in known]))  # type: ignore[arg-type]
        for i, each in enumerate(subject.equilibria, 1):
            lines = [(tex.name(c), tex(x)) for c, x in (each.closed_form or {}).items()]
            lines += [(rf"R^{{\mathrm{{{key}}}}}(E_{{{i}}})", tex(x)) for key, x in each.invasion_formulas.items()]
            blocks.append(_aligned(f"E{i}: {each.kind}, {each.stability}", lines))
        blocks += ["\n".join(f"% {latex_text(note)}" for note in subject.notes)]
    return "\n\n".join(filter(None, blocks)) + "\n"
