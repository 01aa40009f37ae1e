"""The functions behind the commands. Each imports what it needs, so that the others start fast."""
