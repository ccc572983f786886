"""The paper's baselines, which take the levels as constraints."""
