"""How a fit checks itself: on data left out, by playing the cell, and against what was tested."""
