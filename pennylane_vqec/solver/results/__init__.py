"""The final evaluation, the result, and how it is printed and stored."""
