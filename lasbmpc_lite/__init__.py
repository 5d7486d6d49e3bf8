"""Scenario MPC by ADMM, with an exact or a learned proximal step."""
