"""Published experiments, and two of our own. Each prints a table and draws NAME.png.

python -m examples.studies.NAME
"""
