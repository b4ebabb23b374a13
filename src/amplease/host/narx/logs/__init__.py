"""From raw logs to the net's inputs."""
