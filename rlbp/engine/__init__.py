"""What drives the kernels: it allocates their arrays, calls them, and judges convergence.

iteration.py        the solvers' options, the first messages, and the loop over sweeps
message_passing.py  one solve of LBP or replica BP, and its free energy
fixed_points.py     the choice among several solutions, and the test of stability
batches.py          LBP on many realizations at once
sampler.py          draws those realizations, and shares them among threads or workers
"""
