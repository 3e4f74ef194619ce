"""Time PGMax on a lattice model. Runs in its own environment: python pgmax_baseline.py IN.npz.

Prints the best time per solve over the batch sizes, and the first sample's marginals.
"""

import json
import sys
import time
from typing import Any

import jax
import numpy as np
from pgmax import fgraph, fgroup, infer, vgroup


def main(path: str) -> None:
    data = np.load(path)
    evidence, sweeps = data["evidence"].astype(np.float32), int(data["sweeps"])
    variables = vgroup.NDVarArray(num_states=evidence.shape[2], shape=(evidence.shape[1],))
    graph = fgraph.FactorGraph(variable_groups=variables)
    pairs = [[variables[i], variables[j]] for i, j in data["edges"].tolist()]
    graph.add_factors(fgroup.PairwiseFactorGroup(pairs, log_potential_matrix=data["pair"]))
    bp = infer.build_inferer(graph.bp_state, backend="bp")

    def solve(logs: Any) -> Any:
        arrays = bp.init(evidence_updates={variables: logs})
        arrays = bp.run(arrays, num_iters=sweeps, damping=0.0, temperature=1.0)
        return infer.get_marginals(bp.get_beliefs(arrays))[variables]

    batched, seconds = jax.jit(jax.vmap(solve)), {}
    for size in data["batches"].tolist():
        marginals = batched(evidence[:size]).block_until_ready()  # compiles
        times = []
        for _ in range(3):
            began = time.perf_counter()
            batched(evidence[:size]).block_until_ready()
            times.append((time.perf_counter() - began) / size)
        seconds[size] = min(times)
    best = min(seconds, key=seconds.__getitem__)
    print(json.dumps({"batch": best, "seconds": seconds[best], "first": marginals[0].tolist()}))


if __name__ == "__main__":
    main(sys.argv[1])
