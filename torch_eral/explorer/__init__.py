"""Behind ``torch-eral explore``: a search that a person steers, or designs that are stored."""
