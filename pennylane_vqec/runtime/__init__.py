"""Taking steps within budgets, on executors and with checkpoints. It knows no ``Problem``."""
