"""Bags and runs turned into metrics, plots and reports."""
