"""What the notebooks share: experiments, plots and reports. The solver imports none of it."""
