"""The work of `demo` and `simulate`, and their results in the terminal."""
