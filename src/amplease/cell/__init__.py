"""The cell file, the built-in cells and the model. The file and the equations need no numpy."""
