"""Until the command imports `checkpoint`."""

from torch_eral.surrogates.checkpoint import read_checkpoint as read_record

__all__ = ["read_record"]
