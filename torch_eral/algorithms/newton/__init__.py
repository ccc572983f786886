"""Newton steps for the default algorithm: sequential quadratic programming (SQP) on the ASF.

`sqp` is the method, for one ray. A *pass* uses it to trace a run's front: the box's diagonal
first, then the corners of the region and rays between them (`waves`), and last a whole population
of rays by interpolation (`filling`). `passes` fits all this into the generations of a search.
"""
