"""Reading the claims in a model file, and proving or refuting each."""
