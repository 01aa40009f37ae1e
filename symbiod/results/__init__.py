"""What the commands give back. `to_json` of any of these is what `--json` prints."""
