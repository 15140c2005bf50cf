"""Sizes past which a model is refused at once. docs/model-format.md lists them."""

FILE_BYTES = 10_000_000
COMPARTMENTS = 2_000
FLOWS = 50_000
NAMES = 50_000  # parameters, and lets
EXPRESSION_CHARACTERS = 200_000
NESTING = 60  # brackets, signs and powers inside one another
DEPTH = 2_000  # the same, once the lets are put in
EXPONENT = 1_000
EXACT_BITS = 4_000  # a power of constants is worked out exactly up to this size
