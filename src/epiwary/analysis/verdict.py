"""What the equilibria say about the fate of the disease, in words."""

from collections.abc import Mapping, Sequence

from epiwary.analysis.equilibria import Census
from epiwary.model.model import Model

State = Mapping[str, float]


def is_endemic(model: Model, state: State) -> bool:
    return any(state[c] for c in model.infected)


def kind_of(model: Model, state: State) -> str:
    if not model.infected:
        return "interior" if all(state.values()) else "boundary"
    awareness = "" if not model.aware else ", aware" if any(state[c] for c in model.aware) else ", unaware"
    return ("endemic" if is_endemic(model, state) else "disease-free") + awareness


def verdict_on(
    model: Model, equilibria: Sequence[tuple[State, str]], found: Census, number: float | None
) -> tuple[str, str]:
    """One of "dies out", "persists", "depends on the start", "no stable equilibrium", "undecided"; and why."""
    verdict, reason = _judge(model, equilibria, found, number)
    return verdict, reason + ("" if found.complete else " This rests on the equilibria that were found.")


def _judge(
    model: Model, equilibria: Sequence[tuple[State, str]], found: Census, number: float | None
) -> tuple[str, str]:
    def labels(stability: str, endemic: bool | None = None) -> list[str]:
        chosen = [(i, state) for i, (state, own) in enumerate(equilibria, 1) if own == stability]
        return [f"E{i}" for i, state in chosen if endemic in (None, is_endemic(model, state))]

    stable, free, endemic = labels("stable"), labels("stable", False), labels("stable", True)
    listed = " and ".join(stable) + (" are stable" if stable[1:] else " is the only stable equilibrium")
    any_endemic = any(
        is_endemic(model, state) for state in [*(s for s, _ in equilibria), *(c.sample for c in found.continua)]
    )
    if not model.infected and stable:
        return ("depends on the start" if stable[1:] else "undecided"), f"{listed}."
    if free and endemic:
        return "depends on the start", f"Whether the disease persists depends on the start: {listed}."
    if model.infected and found.continua and not any_endemic:
        outbreak = (
            ""
            if number is None
            else " after an outbreak"
            if number > 1
            else " and cannot cause an outbreak from this start"
        )
        return "dies out", f"The disease dies out{outbreak}: every equilibrium is free of it."
    if found.continua and (
        not endemic or any(is_endemic(model, c.sample) for c in found.continua) or (number or 0) < 1
    ):
        return "depends on the start", "The outcome depends on the start: the equilibria form a continuum."
    if endemic and not labels("marginal", False):
        return (
            "persists",
            f"The disease persists: {listed}{', so its level depends on the start' if endemic[1:] else ''}.",
        )
    if free and not labels("marginal", True):
        caution = (
            " An unstable endemic state exists, so a cycle may keep the disease going from some starts." * any_endemic
        )
        return "dies out", f"The disease dies out: {listed}.{caution}"
    if marginal := labels("marginal"):
        if model.infected and not any_endemic:
            return (
                "dies out",
                f"The disease dies out: the model is exactly at a threshold ({marginal[0]} is marginal), "
                "and no equilibrium is endemic.",
            )
        return (
            "undecided",
            f"The model is exactly at a threshold: {marginal[0]} is marginal, so linearisation does not decide.",
        )
    return (
        "no stable equilibrium",
        "The model has no stable equilibrium: expect lasting oscillation, or growth without bound.",
    )
