"""Figures, tables, comparison and reports."""
