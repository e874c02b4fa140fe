"""Linear systems A x = b in which A is minus a generator, or I less a substochastic matrix.

Such a matrix is given by its entries N off the diagonal and its row sums d, the *deficits*:

    A = diag(d + N·1) − N.

Where failures are rare, d is far smaller than N, and forming the diagonal would round it away.
Many matrices with one pattern are solved at once, so arrays of numbers have a batch axis.

===========  ========================================================================================
`system`     Chooses the method
`gth`        Elimination without subtraction; `frontal` for its dense blocks
`sweeps`     Iteration with a proved bound, for large matrices
`lu_gmres`   Iterative refinement of `passes` by LU or `gmres`
`sylvester`  Triangular Kronecker sums
===========  ========================================================================================
"""
