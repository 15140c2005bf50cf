"""Sun, Xue, Xie and Sun. Their R2d is R0_with_awareness, here in its corrected form throughout."""

from typing import Any

import numpy as np

import epiwary as ew
from epiwary.display.bifurcations import draw_regimes
from epiwary.display.style import panels
from epiwary.papers.paper import Figures, Paper, draw_runs, legend_below

_R2D = "$R_2^d$"


def _r2d(model: Any, **values: Any) -> Any:
    """Over arrays that broadcast together; alpha and omega set both of their rates."""
    for key in {"alpha", "omega"} & set(values):
        values |= dict.fromkeys((f"{key}1", f"{key}2"), values.pop(key))
    arrays = np.broadcast_arrays(*values.values())
    result = ew.sweep(
        model, {key: x.ravel() for key, x in zip(values, arrays, strict=True)}, measures=["R0_with_awareness"]
    )
    return result.measures["R0_with_awareness"].reshape(arrays[0].shape)


def _map(axes: Any, x: Any, y: Any, z: Any, labels: tuple[str, str, str], surface: bool = False) -> None:
    if surface:
        spot = axes.get_subplotspec()
        figure = axes.figure
        axes.remove()
        axes = figure.add_subplot(spot, projection="3d")
        axes.plot_surface(x, y, z, cmap="viridis", rasterized=True)
        axes.set_box_aspect(None, zoom=0.85)
        axes.locator_params(nbins=3)
    else:
        axes.figure.colorbar(axes.contourf(x, y, z, 12))
    axes.set(xlabel=labels[0], ylabel=labels[1], title=labels[2])


def _critical_rates(model: Any) -> Figures:
    alpha, omega = np.meshgrid(np.linspace(0.52, 0.99, 16), np.linspace(0.05, 0.5, 16))
    low, high = np.full(alpha.shape, 0.01), np.full(alpha.shape, 3.0)
    for _ in range(16):  # R2d falls as gamma rises
        above = _r2d(model, alpha=alpha, omega=omega, gamma=(middle := (low + high) / 2)) > 1
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    figure, (left, right) = panels(2)
    _map(
        left,
        alpha,
        omega,
        1.8 / _r2d(model, alpha=alpha, omega=omega),
        (r"$\alpha$", r"$\omega$", rf"(a) $\beta$ at {_R2D} = 1"),
    )
    _map(right, alpha, omega, low, (r"$\alpha$", r"$\omega$", rf"(b) $\gamma$ at {_R2D} = 1"))
    yield figure, "Fig. 2. The ranges of the axes are chosen here."
    figure, (left, right) = panels(2)
    rates, betas = np.linspace(0.05, 0.99, 95), np.linspace(0.06, 3, 50)
    for value in (0.1, 0.3, 0.5):
        left.plot(rates, _r2d(model, alpha=rates, omega=value), label=rf"$\omega$ = {value}")
        right.plot(
            betas / 0.6,
            _r2d(model, beta=betas, alpha=0.5 + 0.9 * value),
            label=rf"$\alpha_1 = \alpha_2$ = {0.5 + 0.9 * value:g}",
        )
    left.set(xlabel=r"$\alpha$", ylabel=_R2D, title="(a)")
    right.set(xlabel="$R_1^d$", ylabel=_R2D, title="(b)")
    left.legend(), right.legend()
    yield figure, "Fig. 3. The values of omega in (a) and of alpha in (b) are chosen here."


def _regions(model: Any) -> Figures:
    plain, plane = (
        model.set(alpha2=0.6, sigma1=1, sigma2=1, theta=1),
        {"alpha1": (0.05, 1.5, 70), "beta": (0.06, 2.4, 70)},
    )
    figure, grid = panels(4, 2, (4.8, 4.3))
    for axes, panel, (key, value) in zip(grid, "abc", {"sigma1": 0.5, "sigma2": 0.5, "theta": 2}.items(), strict=False):
        draw_regimes(axes, ew.regimes(plain.set({key: value}), plane))
        axes.set_title(rf"({panel}) only $\{key.replace('1', '_1').replace('2', '_2')}$ = {value}")
    rates = np.linspace(0.5, 0.75, 60)
    for key, dashes in (("sigma1", "-"), ("sigma2", "--")):
        grid[3].plot(
            rates,
            1.8 / _r2d(plain.set({key: 0.5}), alpha1=rates),
            dashes,
            color="#CC79A7",
            label=rf"threshold with $\sigma_{key[-1]}$ = 0.5",
        )
    grid[3].set(xlabel=r"$\alpha_1$", ylabel=r"$\beta$", title="(d)")
    for axes in grid:
        axes.secondary_xaxis("top", (lambda a: a / 0.5, lambda r: r * 0.5)).set_xlabel("$R_1^a$")
        axes.secondary_yaxis("right", (lambda b: b / 0.6, lambda r: r * 0.6)).set_ylabel("$R_1^d$")
    yield (
        legend_below(figure),
        "Fig. 4. The varied values are chosen here. With the corrected R2d, sigma1 is the stronger lever in (d) "
        "as long as alpha2*omega1 > alpha1*omega2; the paper finds the reverse.",
    )


def _figures() -> Figures:
    model = ew.load("sun-sis")
    yield from _critical_rates(model.set(sigma1=0.5, sigma2=0.4))
    yield from _regions(model)
    figure, grid = panels(4, 2, (4.6, 3.6))
    one, two = np.meshgrid(*[np.linspace(0.02, 1, 25)] * 2)
    alpha, theta = np.meshgrid(np.linspace(0.6, 0.99, 25), np.linspace(1, 5, 25))
    by_sigma, by_theta = (
        _r2d(model, alpha=0.6, omega=0.5, sigma1=one, sigma2=two),
        _r2d(model, alpha=alpha, omega=0.6, theta=theta),
    )
    for i, panel in enumerate("abcd"):
        x, y, z, names = (
            (one, two, by_sigma, (r"$\sigma_1$", r"$\sigma_2$"))
            if i < 2
            else (alpha, theta, by_theta, (r"$\alpha$", r"$\theta$"))
        )
        _map(grid[i], x, y, z, (*names, f"({panel}) {_R2D}"), surface=i % 2 == 0)
    yield figure, "Fig. 5. With equal rates the corrected R2d is symmetric in sigma1 and sigma2."
    figure, grid = panels(4, 2)
    for axes, panel, (beta, rate) in zip(grid, "abcd", [(0.5, 0.3), (0.5, 0.6), (1.8, 0.3), (1.8, 0.6)], strict=True):
        draw_runs(
            axes,
            model.set(beta=beta, alpha1=rate, alpha2=rate + 0.1),
            60,
            title=rf"({panel}) $\beta$ = {beta}, $\alpha_1$ = {rate}",
        )
    yield legend_below(figure), "Fig. 6. The time span is chosen here."


def _beyond() -> Figures:
    model = ew.load("sun-sis").set(
        gamma=0.01, alpha1=0.02, alpha2=0.9, omega1=0.05, omega2=0.001, sigma1=0.1, sigma2=0.05, theta=5
    )
    result = ew.bifurcate(model, {"beta": (0.005, 0.06)})
    ends = " and ".join(f"{p.parameters['beta']:.6g}" for p in result.points if p.type == "hopf")
    yield (
        ew.plot(result),
        f"With unequal rates the model oscillates within the paper's assumptions, for beta between {ends}.",
    )


PAPER = Paper(
    "Dynamics analysis of an SIS epidemic model with the effects of awareness",
    "Yanan Sun, Yakui Xue, Boli Xie and Song Sun",
    ["sun-sis"],
    _figures,
    _beyond,
)
