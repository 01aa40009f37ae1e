"""What the user sees.

On a terminal: the `live` view, the `player` of recordings, `tables` of results and `logs`. In a
browser: the `page` and the `report`, which share a `layout` of the network.
"""
