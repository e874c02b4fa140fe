"""The renewal equation in time, a Volterra equation of the second kind:

    V(t) = h(t) + ∫ K(du) V(t − u)   over [0, t].

V and the forcing h are matrices of (rows, columns). The kernel K is a sparse square matrix of measures.

=============  ======================================================================================
`equation`     Its data, and its solution with the error
`breakpoints`  Where its solution is not smooth
`collocation`  The march forward, with its `history` term by `convolution`
=============  ======================================================================================
"""
