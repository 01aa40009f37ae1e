"""What the user asks for.

`spec` holds a scenario as it is written, in a file (`load`) or in code. `resolve` checks it and
gives a `model.Model`: plain numbers and node indices, which is all that the other layers see.
Other tools' files come in as `contents`, through a reader that the caller hands over.
"""
