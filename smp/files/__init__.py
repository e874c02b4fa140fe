"""Models in files.

    formats        `read` and `write`, which choose a format by the extension; start here
    node_link      JSON, with the values that JSON lacks in `json_values`
    tables/        CSV, TSV and workbooks
    checkers/      the exports of the model checkers PRISM and Storm

The formats share `input_file` (decoding, and the lines in messages), `size_limits`, `chains` (checking a
matrix, and discrete time) and `laws` and `varying` (as text, in the syntax of `notation`).
`atomic` saves a file.
"""

from smp.files.formats import read, write

__all__ = ["read", "write"]
