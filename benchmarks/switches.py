"""The tuning that takes one mechanism out of `auto`. The keys name the kept results."""

from orchestrator.tuning import Tuning

WITHOUT = {
    "": Tuning(),
    "warps": Tuning(warp_evidence=1e9),
    "logarithms": Tuning(logarithm_bonus=0),
    "cliffs": Tuning(min_inliers=float("inf")),
    "walk": Tuning(strides=0),
    "scouts": Tuning(blur=0),
    "surprise": Tuning(tail_weight=0),
    "hope": Tuning(out_of_reach=2),
    "dear": Tuning(expensive_ratio=float("inf")),
}
