"""Fitting the planted partition model, and selecting blocks by it."""
