"""Figures, tables, sentences and report.html. `outputs.py` lists them all."""
