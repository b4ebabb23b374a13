"""What a cell's maker allows, what its tests covered, and the range that keeps to both."""
