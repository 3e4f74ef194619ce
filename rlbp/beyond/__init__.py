"""Two predictors of LBP's quenched average that are not the paper's. Notebook 04 compares them.

population.py  population dynamics, which gives the true average on an infinite regular graph
moments.py     moment BP, which follows the fluctuation of the messages that replica BP ignores
cubature.py    the points at which moment BP integrates
transfer.py    the exact free energy of a small lattice
"""
