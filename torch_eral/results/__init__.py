"""What a search found, as tensors, words, tables and plots."""
