"""The built-in problems. `catalog` lists them without torch; `registry` builds them."""
