"""From a table of experiments to the next ones to run."""
