"""The `driver` of the search for a maximum: `starting` values, `climbing`, and the `uncertainty` left."""
