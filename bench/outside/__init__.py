"""Other people's problems, with boxes whose right verdict is known. See bench/verdicts.py."""
