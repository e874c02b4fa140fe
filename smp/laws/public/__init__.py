"""The laws that smp offers its users. Each checks its arguments, and makes the `Delay` that does the work."""
