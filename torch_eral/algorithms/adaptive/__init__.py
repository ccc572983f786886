"""The paper's two variants of ERAL that adapt their weights."""
