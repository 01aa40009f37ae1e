"""The command line: one small file a command, each a thin call into `symbiod.api`."""
