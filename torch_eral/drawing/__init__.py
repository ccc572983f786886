"""The parts of the figures in `torch_eral.plot`. Needs matplotlib."""
