"""What users type. Nothing heavy is imported until a command runs."""
