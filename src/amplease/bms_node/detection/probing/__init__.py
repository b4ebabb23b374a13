"""Finding the guilty load among several, by measuring the steps as they are switched."""
