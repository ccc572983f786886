"""Pure tensor functions: the definition that every kernel is tested against."""
