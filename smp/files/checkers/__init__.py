"""The exports of the model checkers PRISM and Storm. `tra` and `drn` each read one format."""
