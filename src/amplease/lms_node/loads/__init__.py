"""The `[[load]]` tables of a config or a scenario."""
