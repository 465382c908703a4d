"""The `gofkit` command."""
