"""The paper's checkable statements, each judged from the result tables.

A claim has parts, such as its figures. It is reproduced if every part meets the criterion,
partly reproduced if some do, and not reproduced if none does.
"""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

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


_WITHIN = "in each figure, every point within one standard deviation of sampled LBP"
_AROUND = "within one standard deviation on every image, for α up to 0.5 and for σ up to 0.6"
_MARGINS = "at each J, every entry within 0.05 of the sampled average"

CLAIMS: list[tuple[str, str, str, Callable[[findings.Read], findings.Finding]]] = [
    ("LBP is exact on a tree", "II B", "F and marginals within 1e-8 of enumeration",
     partial(findings.identity, "identities", "tree", 1e-8)),
    ("With fixed fields, replica BP is LBP", "III C", "f and pair marginals within 1e-8",
     partial(findings.identity, "reduction", "gap", 1e-8)),
    ("Replica BP's cost is of LBP's order", "III C",
     "its ratio of multiplications at most doubles from 8×8 to 128×128",
     findings.same_order_of_cost),
    ("Marginals are derivatives of the free energies (Eqs. 30–33)", "III C",
     "within 1e-6 of central differences", partial(findings.identity, "identities", "Eq.", 1e-6)),
    ("Vertex marginals approximate the averaged beliefs", "III C", _MARGINS,
     partial(findings.marginals, "vertex")),
    ("Pair marginals approximate the averaged beliefs", "III C", _MARGINS,
     partial(findings.marginals, "pair")),
    ("The free energies agree at small J", "III D", f"for J up to 0.4, {_WITHIN}",
     findings.agree_at_small_coupling),
    ("The free energies part at large J", "III D",
     "in each figure, some point with J above 0.4 is over one standard deviation away",
     findings.part_at_large_coupling),
    ("LBP orders continuously", "III D",
     "from the ordered start, M never steps by 0.5 between neighbouring J",
     findings.lbp_is_continuous),
    ("Replica BP jumps near J = 0.88", "III D",
     "from some start, M steps by 0.5 or more at a J from 0.86 to 0.90", findings.replica_jumps),
    ("Random regular graphs order like the torus", "III D",
     "for each method, M passes 0.5 at couplings at most 0.1 apart", findings.graphs_are_alike),
    ("The free energies agree with disordered couplings", "III D", _WITHIN,
     findings.agree_with_disorder),
    ("Replica BP's own error bars are small", "III D",
     "for σ from 0.4, on average under a quarter of LBP's", findings.replica_bars_are_small),
    ("With disorder on the torus, replica BP still jumps (Fig. 9)", "III D",
     "at each δ, single sets of couplings step by 0.5 or more", findings.disordered_torus_jumps),
    ("After that jump its magnetization is small (Fig. 9)", "III D",
     "at c = 1.5 and each δ, under parallel updates, the mean |M| is below three quarters of that "
     "in Fig. 7 on the torus, and above it on random graphs",
     findings.small_after_the_jump),
    ("On random regular graphs, disorder makes the average nearly continuous (Fig. 13)", "III D",
     "M rises from 0.1 to 0.7 over a wider range of c at δ = 0.5 than at 0.2, and there never "
     "steps by 0.5", findings.the_average_rounds),
    ("That is because disorder destroys the metastable state (Fig. 13)", "III D",
     "at δ = 0.5, single sets of couplings step by under 0.25", findings.disorder_removes_the_jump),
    ("Replica BP is exact for the mean-field model", "III E",
     "each gap falls as a power of n within 0.1 of -1, on the largest graphs",
     findings.mean_field_is_exact),
    ("Eq. 36, as printed, is that model's free energy", "III E",
     "at β = 2, within 0.01 of replica BP on the largest graph", findings.eq_36_as_printed),
    ("The predicted restoration error agrees, quadratic prior", "IV B", _AROUND,
     partial(findings.restoration_agrees, 16)),
    ("The predicted restoration error agrees, absolute prior", "IV B", _AROUND,
     partial(findings.restoration_agrees, 18)),
]  # fmt: skip

# For the list that opens the page of verdicts, where each claim must make sense by itself.
IN_PLAIN_WORDS = {
    "With fixed fields, replica BP is LBP": "Replica BP becomes LBP when the fields do not vary",
    "Replica BP's cost is of LBP's order": "Replica BP costs a bounded multiple of one run of LBP",
    "Vertex marginals approximate the averaged beliefs":
        "Replica BP's marginal of one vertex is close to LBP's average belief",
    "Pair marginals approximate the averaged beliefs":
        "Replica BP's marginal of two neighbours is close to LBP's average belief",
    "The free energies agree at small J": "The two methods' free energies agree at small J",
    "The free energies part at large J": "The two methods' free energies disagree at large J",
    "LBP orders continuously": "LBP's magnetization rises continuously with J",
    "Replica BP jumps near J = 0.88": "Replica BP's magnetization jumps near J = 0.88",
    "Random regular graphs order like the torus":
        "The magnetization behaves on random regular graphs as it does on the torus",
    "Replica BP's own error bars are small":
        "Replica BP's result varies little between random graphs or sets of couplings",
    "With disorder on the torus, replica BP still jumps (Fig. 9)":
        "Replica BP's magnetization still jumps on the torus with disordered couplings (Fig. 9)",
    "After that jump its magnetization is small (Fig. 9)":
        "Replica BP's magnetization is small after the jump in Fig. 9",
    "On random regular graphs, disorder makes the average nearly continuous (Fig. 13)":
        "Disordered couplings make replica BP's averaged magnetization nearly continuous (Fig. 13)",
    "That is because disorder destroys the metastable state (Fig. 13)":
        "The curve of Fig. 13 is smooth because disorder destroys the metastable state",
    "Eq. 36, as printed, is that model's free energy":
        "Eq. 36, as printed, is the free energy of the mean-field model",
    "The predicted restoration error agrees, quadratic prior":
        "The predicted restoration error agrees with LBP's for the quadratic prior",
    "The predicted restoration error agrees, absolute prior":
        "The predicted restoration error agrees with LBP's for the absolute prior",
}  # fmt: skip


def judge(results: Path, tables: Collection[str] | None = None) -> pd.DataFrame:
    """Give a verdict on each claim whose tables are in this folder, and among `tables` if given."""

    def read(name: str) -> pd.DataFrame:
        if tables is not None and name not in tables:
            raise FileNotFoundError(name)
        return pd.read_csv(results / f"{name}.csv")

    rows = []
    for claim, section, criterion, measure in CLAIMS:
        try:
            measured, parts, *rest = measure(read)
        except FileNotFoundError:
            continue
        if not parts:
            raise ValueError(f"the tables in {results} hold nothing to judge: {claim}")
        rows.append((claim, section, criterion, measured, VERDICTS[any(parts) + all(parts)], *rest))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"gap_in_std": float, "gap_in_sem": float})
