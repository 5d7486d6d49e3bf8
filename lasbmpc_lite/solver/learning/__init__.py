"""Trains an envelope for any problem, and judges it."""
