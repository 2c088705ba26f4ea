"""What `compare` shows: its sentences, tables, figures and pages."""
