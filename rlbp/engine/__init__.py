"""What drives the kernels: it allocates their arrays, calls them, and judges convergence.

starts.py           the first messages, and whether they can matter
iteration.py        the solvers' options, and the loop over sweeps
message_passing.py  one solve of LBP or replica BP, and its free energy
fixed_points.py     the choice among several solutions, and the test of stability
bias.py             the estimate of replica BP's bias, and its warning
batches.py          LBP on many realizations at once
designs.py          independent draws or Latin hypercubes, and their standard errors
sampler.py          draws the realizations, and shares them among threads or workers
observing.py        hands the solved realizations to a user's functions
"""
