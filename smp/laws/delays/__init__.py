"""The kinds of `Delay` that smp makes itself: from atoms, phases, a function, a table or other delays."""
