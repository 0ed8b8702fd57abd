"""From a program and bit strings to objectives and distances from feasibility."""
