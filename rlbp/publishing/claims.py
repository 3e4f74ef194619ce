"""The paper's checkable statements, each judged from the result tables by one rule.

A claim is tested at every point that we computed in its figures. It is reproduced if it holds at
all of them, partly reproduced if it holds at some, and not reproduced if it holds at none. A row of
a table that includes a solve that did not converge is left out.
"""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from . import findings

VERDICTS = ("not reproduced", "partly reproduced", "reproduced")
COLUMNS = [
    "claim",
    "section",
    "criterion",
    "measured",
    "verdict",
    "gap_in_std",
    "gap_in_sem",
    "condition",
]
ANSWERED_BY = {  # each section of the paper
    **dict.fromkeys(["II B", "III C", "III D"], "01_validity_checks"),
    "III E": "02_mean_field",
    "IV B": "03_image_restoration",
}


class Claim(NamedTuple):
    """One statement of the paper, and how it is judged."""

    name: str  # in claims.csv
    section: str
    kind: Literal["main", "further", "identity", "misprint"]  # the last two are not counted
    words: str  # a sentence that makes sense by itself
    criterion: str
    measure: Callable[[findings.Read], findings.Finding]
    evidence: str  # the names of its figures and tables


_WITHIN = "within one standard deviation of sampled LBP"
_ENERGIES = "fig04 fig05 fig06 fig10"
_REMAINS = (
    "where the gap at σ = 1 is over one standard deviation, over half of it remains when both "
    "methods start ordered"
)

CLAIMS = [
    Claim(
        "The free energies agree at small J",
        "III D",
        "main",
        "Replica BP's free energy agrees with LBP's average at weak coupling, J = 0.2",
        f"at the paper's J = 0.2, at each σ, {_WITHIN}",
        findings.agree_at_small_coupling,
        _ENERGIES,
    ),
    Claim(
        "The free energies part at large J",
        "III D",
        "main",
        "The two free energies do not match at strong coupling",
        "at the largest J of each figure, over one standard deviation apart",
        findings.part_at_large_coupling,
        _ENERGIES,
    ),
    Claim(
        "The free energies agree with disordered couplings",
        "III D",
        "main",
        "The two free energies agree when the couplings are disordered",
        f"at each δ and σ, {_WITHIN}",
        findings.agree_with_disorder,
        "fig08 fig12",
    ),
    Claim(
        "Replica BP jumps near J = 0.88",
        "III D",
        "main",
        "Replica BP's magnetization jumps near J = 0.88",
        "from each start, M steps by 0.5 or more between neighbouring J, within 10% of 0.88",
        findings.replica_jumps,
        "fig07 fig11",
    ),
    Claim(
        "After that jump its magnetization is small (Fig. 9)",
        "III D",
        "main",
        "With disordered couplings on the torus, the magnetization after the jump is small",
        "for each set of couplings, |M| jumps by under half as much as without disorder",
        findings.small_after_the_jump,
        "fig09 metastable",
    ),
    Claim(
        "Disorder smooths the transition on random graphs, unlike on the torus (Figs. 9 and 13)",
        "III D",
        "main",
        "Disorder smooths the jump on random graphs but not on the torus (an implied contrast)",
        "at each δ, the averaged M rises from 0.1 to 0.7 over at least twice as wide a range of c "
        "on random graphs as on the torus",
        findings.the_graphs_differ,
        "fig09 fig13 metastable",
    ),
    Claim(
        "Replica BP is exact for the mean-field model",
        "III E",
        "main",
        "Replica BP is exact for the mean-field model",
        "each gap falls as a power of n within 0.1 of -1, on the largest graphs",
        findings.mean_field_is_exact,
        "mean_field_convergence",
    ),
    Claim(
        "The predicted restoration error agrees",
        "IV B",
        "main",
        "Replica BP predicts the error of image restoration",
        f"for each prior and image, at each α and σ, {_WITHIN}",
        findings.restoration_agrees,
        "fig16 fig17 fig18 fig19",
    ),
    Claim(
        "Replica BP's cost is of LBP's order",
        "III C",
        "further",
        "Replica BP's cost is of the same order as that of one run of LBP",
        "its ratio of multiplications at most doubles from 8×8 to any larger lattice",
        findings.same_order_of_cost,
        "reduction break_even",
    ),
    Claim(
        "Vertex marginals approximate the averaged beliefs",
        "III C",
        "further",
        "Replica BP's marginal of one vertex is close to LBP's average belief",
        f"at each J and vertex, {_WITHIN}",
        partial(findings.marginals, "vertex"),
        "marginals",
    ),
    Claim(
        "Pair marginals approximate the averaged beliefs",
        "III C",
        "further",
        "Replica BP's marginal of two neighbours is close to LBP's average belief",
        f"at each J and edge, {_WITHIN}",
        partial(findings.marginals, "pair"),
        "marginals",
    ),
    Claim(
        "LBP orders continuously",
        "III D",
        "further",
        "LBP's magnetization rises continuously with J",
        "from the ordered start, M never steps by 0.5 between neighbouring J",
        findings.lbp_is_continuous,
        "fig07 fig11",
    ),
    Claim(
        "Random regular graphs order like the torus",
        "III D",
        "further",
        "With equal couplings, the magnetization behaves alike on random graphs and on the torus",
        "for each method, M passes 0.5 at couplings within 10% of each other",
        findings.graphs_are_alike,
        "fig07 fig11",
    ),
    Claim(
        "Replica BP's own error bars are small",
        "III D",
        "further",
        "Over graphs and couplings, replica BP's error bars are small beside LBP's",
        "at each point with random fields, its standard deviation is under half of LBP's",
        findings.replica_bars_are_small,
        "fig08 fig10 fig12",
    ),
    Claim(
        "On random regular graphs, disorder makes the average nearly continuous (Fig. 13)",
        "III D",
        "further",
        "On random graphs, more disorder makes the averaged magnetization smoother",
        "the averaged M rises from 0.1 to 0.7 over a wider range of c at each larger δ",
        findings.the_average_rounds,
        "fig13",
    ),
    Claim(
        "The jump probably causes the mismatch on the lattice",
        "III D",
        "further",
        "The paper thinks it probable that the jump causes the mismatch on the lattice",
        _REMAINS,
        partial(findings.mismatch_remains, (4, 5, 6)),
        "starts_on_the_lattice fig04 fig05 fig06",
    ),
    Claim(
        "Eq. 11 mainly causes the mismatch on random graphs",
        "III D",
        "further",
        "The paper suggests that Eq. 11 mainly causes the mismatch on random graphs",
        _REMAINS,
        partial(findings.mismatch_remains, (10,)),
        "starts_on_random_graphs fig10",
    ),
    Claim(
        "Eq. 11 causes the jump on random graphs",
        "III D",
        "further",
        "The paper suggests that Eq. 11 produces a metastable state, and with it the jump",
        "on random graphs, where LBP is nearly exact, replica BP has a metastable range and a step "
        "of 0.5 or more in M, and LBP has no such step",
        findings.only_replica_bp_jumps,
        "fig11 metastable branches four_methods",
    ),
    Claim(
        "That is because disorder destroys the metastable state (Fig. 13)",
        "III D",
        "further",
        "The paper suggests that disorder removes the metastable state on random graphs",
        "at each δ, the median metastable range of c is narrower than without disorder",
        findings.disorder_removes_metastability,
        "metastable",
    ),
    Claim(
        "LBP is exact on a tree",
        "II B",
        "identity",
        "LBP is exact on a tree",
        "F and marginals within 1e-8 of enumeration",
        partial(findings.identity, "identities", "tree", 1e-8),
        "identities",
    ),
    Claim(
        "With fixed fields, replica BP is LBP",
        "III C",
        "identity",
        "Replica BP becomes LBP when the fields do not vary",
        "f and pair marginals within 1e-8",
        partial(findings.identity, "reduction", "gap", 1e-8),
        "reduction",
    ),
    Claim(
        "Marginals are derivatives of the free energies (Eqs. 30–33)",
        "III C",
        "identity",
        "Marginals are derivatives of the free energies (Eqs. 30–33)",
        "within 1e-6 of central differences",
        partial(findings.identity, "identities", "Eq.", 1e-6),
        "identities",
    ),
    Claim(
        "Eq. 36, as printed, is that model's free energy",
        "III E",
        "misprint",
        "Eq. 36 has βm²/2 for m²/2",
        "at β = 2, within 0.01 of replica BP on the largest graph",
        findings.eq_36_as_printed,
        "mean_field_convergence",
    ),
]


def judge(results: Path, tables: Collection[str] | None = None) -> pd.DataFrame:
    """Give a verdict on each claim whose tables are in this folder, and among `tables` if given."""

    def read(name: str) -> pd.DataFrame:
        if tables is not None and name not in tables:
            raise FileNotFoundError(name)
        return pd.read_csv(results / f"{name}.csv").query("unconverged == 0")

    rows = []
    for claim in CLAIMS:
        try:
            measured, parts, *rest = claim.measure(read)
        except (FileNotFoundError, findings.MissingRows):
            continue
        verdict = VERDICTS[any(parts) + all(parts)]
        rows.append((claim.name, claim.section, claim.criterion, measured, verdict, *rest))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"gap_in_std": float, "gap_in_sem": float})
