"""Newton steps for the default algorithm: sequential quadratic programming on the ASF."""
