"""Three or more smooth clocks at once, solved without writing out the product of their phases.

Within a state the clocks run independently, so the probabilities of their phases make a tensor x with an axis
for each clock, and their generator is a Kronecker sum A. A jump sums x over the axes of the clocks that fire
or stop. What is left is a smaller tensor, a *marginal*, and the new clocks of the next state multiply it by
their initial vectors. With y for all the marginals,

    x (s − A) = b + y U,        y = x W,

where W collects the marginals and U spreads them out.
GMRES solves this for y, and each of its steps is one Sylvester equation.

==============  ===================================================================================
`tensors`       The tensors and marginals of a process, and the matrices U and W
`resolvent`     The solution at any s, one communicating class after another
`engine`        What it offers the solver: the long run, totals, transforms and moments
`curves`        Values at finite times
==============  ===================================================================================
"""
