"""The runner, and what it takes and gives: plugins, solutions, events and archives."""
