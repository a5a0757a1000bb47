"""Settings, URLs and the commands that start processes."""
