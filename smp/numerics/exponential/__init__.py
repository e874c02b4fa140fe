"""The exponential of a generator, applied to vectors at many times.

================  ===================================================================================
`generator`       The matrix, and the products that are asked of its exponential
`squaring`        For a small one, however stiff; `one_step` for the whole matrix and its integral
`uniformisation`  For a large one
`krylov`          For a large one that is stiff, or has both signs; `reduced` for its small problem
`taylor`          For small complex matrices that are no generators
================  ===================================================================================
"""
