"""The page of ``torch-eral explore``, on which a person steers a live search."""
