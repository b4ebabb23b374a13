"""The search methods. Each asks for points, and is told their criticality."""
