"""What tests share: sample data, NumPy transcriptions, and ways to start processes."""
