"""An objective and constraints as data."""
