"""The tuning that takes one mechanism out of `auto`. The keys name the kept results."""

from orchestrator.tuning import Tuning

WITHOUT = {
    "": Tuning(),
    "bends": Tuning(input_warp_std=1e-3, favours_logarithmic_inputs=False),
    "warps": Tuning(warp_evidence=1e9),
    "logarithms": Tuning(favours_logarithms=False),
    "relevance": Tuning(trend_relevance=0),
    "cliffs": Tuning(min_inliers=float("inf")),
    "walk": Tuning(strides=0),
    "scouts": Tuning(blur=0),
    "surprise": Tuning(tail_weight=0),
    "hope": Tuning(out_of_reach=2),
    "dear": Tuning(expensive_ratio=float("inf")),
    "pace": Tuning(learns_costs=False),
    "early": Tuning(early_share=0),
    "waiting": Tuning(waits_for_costly_runs=False),
}
