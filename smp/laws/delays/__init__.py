"""The kinds of `Delay` that smp makes: from atoms, phases, a function, a solver or other delays."""
