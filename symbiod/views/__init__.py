"""What the user sees: the `live` view of a run, and the `tables` of results."""
