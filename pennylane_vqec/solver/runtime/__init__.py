"""Taking a method's steps within budgets, on executors and with checkpoints."""
