"""The paper's method, and all that its experiment needs. It imports nothing of ours but `support`.

In reading order:

    microgrid.py         the stage cost (11) and the problem (12); prox.py is its exact prox
    scenarios.py         the net load (8), drawn from Gaussian processes; days.py holds the data
    gaussian_process.py  their fit by GPyTorch; fourier_fit.py is a shortcut to it
    system.py            the dynamics and limits of problem (2), and their stacked form (3)
    admm.py              iteration (5), its residuals, the stopping rule and the warm start
    projection.py        steps (5c) and (5d); active_set.py is the compiled part of (5c)
    parallel.py          (5a) and (5c) on several threads
    icnn.py              the input-convex network and its loss (7)
    sampling.py          where the training samples come from; training_data.py labels and scales them
    training.py          AdamW, as in Table I; stack.py trains several at once, and refinement.py goes further
    envelope.py          identity (6) for a trained network; gradient_kernel.py is its compiled gradient
    experiment.py        the whole experiment: draw scenarios, collect samples, train, control the battery

Equation numbers are the paper's. Arrays are indexed by step, scenario and variable: states have the shape
(N + 1, S, n), and inputs (N, S, m).
"""
