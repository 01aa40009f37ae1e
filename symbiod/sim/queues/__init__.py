"""Queue disciplines, one a file. Each subclasses `fifo.Queue` and is found by its file's name."""
