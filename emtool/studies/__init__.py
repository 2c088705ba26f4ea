"""Many runs with one question: run, complexity and compare."""
