"""Speed, accuracy and memory beside Harmonica. Run ``python -m benchmarks --help``."""
