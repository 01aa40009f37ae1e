"""Readers of other tools' files, one a format.

`recognition.read` tells a file's format by its content, and gives one of `scenario.contents`.
`opening` unpacks and decodes, and `table` finds the cells of whatever a spreadsheet saved.
"""
