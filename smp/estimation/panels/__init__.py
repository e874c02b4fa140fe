"""Tables of visits: `reading` them, and their `likelihood` by `segments`, on a `chain` of `phases`."""
