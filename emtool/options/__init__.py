"""What users can ask for: flags, YAML configs and their defaults. Imports nothing heavy."""
