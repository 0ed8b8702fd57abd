"""What users write models with: variables, operators and arrays."""
