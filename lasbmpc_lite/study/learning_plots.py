"""Notebook 04's figures, and its table of settings."""

from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite.paper import refinement, training
from lasbmpc_lite.study import style
from lasbmpc_lite.study.scenario_plots import plt
from lasbmpc_lite.support.checks import Array


def toy(w: Any, value: Any, slope: Any, trained_up_to: float) -> Any:
    """A learned envelope of |z| at rho = 1 over the true one, and their slopes. The arguments are tensors."""
    w, value, slope = (tensor.detach().numpy().ravel() for tensor in (w, value, slope))
    true_slope = w.clip(-1, 1)
    pairs = {"value": (true_slope * (w - true_slope / 2), value), "slope": (true_slope, slope)}
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.2))
    for ax, (name, (true, learned)) in zip(axes, pairs.items(), strict=True):
        ax.axvspan(-trained_up_to, trained_up_to, color="0.92", label="samples")
        ax.plot(w, true, color=style.BLUE, lw=3, label="true envelope")
        ax.plot(w, learned, "--", color=style.ORANGE, label="learned envelope")
        ax.set(xlabel="$w$", ylabel=name)
    figure.legend(*ax.get_legend_handles_labels(), ncols=3, loc="outside lower center")
    return figure


def losses(curve: list[Any]) -> Any:
    """The training and test loss against the epoch, over the first training loss."""
    figure, ax = plt.subplots(figsize=(7, 3))
    epochs, *values = np.transpose(curve)
    ax.semilogy(epochs, np.transpose(values) / values[0][0], lw=1.2, label=["training", "test"])
    ax.set(xlabel="epoch", ylabel="loss over its first value")
    ax.legend()
    return figure


def table1(
    net: Any,
    data: Any,
    adamw_curve: list[Any],
    refinement_curve: list[Any],
    alpha: float = training.ALPHA,
    beta: float = training.BETA,
    batch: int = training.BATCH,
    rate: float = 1e-3,
) -> pd.DataFrame:
    """The paper's Table I, beside the settings of this training."""
    epochs = adamw_curve[-1][0]
    steps = refinement_curve[-1][0] if refinement_curve else 0
    hidden = [str(U.in_features) for U in net.U]
    rows = {
        "optimiser": ("AdamW", "AdamW"),
        "learning rate": ("0.001", f"{rate:g}"),
        "epochs": ("5000", str(epochs)),
        "training / test samples": ("8000 / 2000", f"{len(data.train.w)} / {len(data.test.w)}"),
        "hidden layers": ("16 x 16", " x ".join(hidden)),
        "activation": ("softplus", "softplus"),
        "samples in a step": ("not stated", str(batch)),
        "inputs": ("not stated", f"{data.inputs} directions of 4, scaled"),
        "rho": ("not stated", f"{data.rho:g}"),
        "alpha, beta (scaled data)": ("not stated", f"{alpha:g}, {beta:g}"),
        "refinement, if tuned": ("none", f"{steps} steps, alpha {refinement.REFINE_ALPHA:g}, beta 0"),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["paper", "ours"]).rename_axis("setting")


def error_maps(X: Array, Y: Array, errors: dict[str, Array], across: Array, up: Array) -> Any:
    """Each network's error in the slope over a grid of (d - Pb, Pc), in decades, with samples on top."""
    figure, axes = plt.subplots(1, len(errors), figsize=(9, 3.4), sharey=True)
    bands = {"levels": [0.01, 0.1, 1, 10], "colors": ["white", "#fdf0c2", "#fbc27d", "#e5734a", "#8c2333"]}
    for ax, (name, error) in zip(axes, errors.items(), strict=True):
        image = ax.contourf(X, Y, error.reshape(X.shape), extend="both", **bands)
        ax.plot(across, up, "k.", ms=3.5, mew=0, alpha=0.6, rasterized=True)
        ax.set(title=name, xlabel="proposed $d - P^B$ (kW)")
    axes[0].set(ylabel="proposed $P^c$ (kW)")
    figure.colorbar(image, ax=axes, label="slope error (USD/kW)", format="%g")
    return figure
