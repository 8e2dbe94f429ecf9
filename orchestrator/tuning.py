"""The numbers that shape decisions, each with its reason. An ablation passes another `Tuning`.

Tolerances, and sizes that only trade memory for speed, stay beside their code.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple


class Refits(NamedTuple):
    """The growth of the data, as a factor, at which hyperparameters are fitted again."""

    total: float
    each: float  # of any one output or source
    restart: float  # from cold starts too


_PLAIN, _FAMILY = Refits(1.08, 1.3, 1.3), Refits(1.12, 1.12, 1.6)


@dataclass(frozen=True)
class Tuning:
    # Fitting
    plain_refits: Refits = _PLAIN  # conditioning in between loses little
    family_refits: Refits = _FAMILY  # rarer, as each fit takes longer
    refit_surprise: float = 3.0  # deviations beyond the fitted range, at which a value forces a fit
    fit_iterations: int = 30  # enough, since most fits start from the last

    # The prior
    input_warp_std: float = 0.2  # of one variable's warp from the others'; more overfits
    separate_scale: float = 5.0  # times the real spread, past which a stand-in has other units
    link_evidence: float = 3.0  # nats that each link must add, lest chance link two outputs
    min_link_designs: int = 5  # fewer agree by chance too often
    min_link_correlation: float = 0.6  # a weaker link saves no measurement

    # Output warps
    warp_evidence: float = 2.5  # nats by which a warp must beat none
    warp_allowance: float = 2.0  # nats within which the mildest wins, as a sharp one is too sure
    logarithm_bonus: float = 2.0  # nats, for the same reason
    steep_logarithm_penalty: float = 0.5  # nats for each value, where values come near zero
    min_warp_noises: float = 10  # a width below this many times the noise magnifies only that

    # Curves
    min_curves: int = 3  # with fewer, none can be checked against the others
    curve_rank: float = 2  # independent vectors that a curve counts as; its points move together
    curve_smoothness: float = 1.0  # log factor on the lengthscales; a point is smoother than a norm
    curve_reach: float = 0.6  # of a curve's errors; in full they lift a peak above what it will be
    misfit_reach: float = 0.4  # less still, as they only add misfit, and so shorten each step
    misfit_tail: float = 0.4  # of the deviation; the acquisition's wide tail then matches the draws
    # Failures and cliffs
    failure_margin: float = (
        0.6  # by which the label may fall below successes'; a failure is 2 below
    )
    recent_jobs: int = 12  # over which the share of failures is taken, so that it can recover
    # While this share of recent jobs fail, a design may go only this part of the way from a
    # success towards a failure. The best designs often lie right at such an edge.
    failing_shares: tuple[float, ...] = (0.05, 0.15, 0.3)
    failure_reaches: tuple[float, ...] = (0.5, 0.12, 0.04)
    cliff_reaches: tuple[float, ...] = (0.5, 0.4, 0.25)  # such a design still gives results
    cliff_gap: float = 2.0  # deviations of the better values, between them and the outliers
    min_inliers: float = 6  # with fewer, any gap looks wide
    first_values: int = 9  # most of which count as inliers; later ones may crowd below a cliff
    cliff_evidence: float = 10.0  # nats by which the others must be better predicted without them
    cliff_retry_growth: float = (
        1.3  # of the data, before suspects that were cleared are tried again
    )

    # The initial design and stand-ins
    max_initial_share: float = 0.5  # of the budget, so that the model gets to choose
    max_probing_share: float = 0.3  # the same with cases or stand-ins, where verifying costs more
    first_cases: float = 0.5  # of an oracle's cases; the model tells of the rest
    stand_in_designs: int = 2  # times the usual number, since they are cheap
    unproven_share: float = 0.025  # of the budget, which is all that a useless stand-in may waste
    pairs: int = 4  # designs at which a stand-in is compared with its oracle; fewer prove nothing
    max_pairs: int = 6  # that are paid for, to tell agreement from luck
    min_stand_in_correlation: float = 0.8  # a weaker one misleads more than it saves
    significance: float = 0.01  # the chance that an unrelated stand-in would agree as well
    max_stand_in_failures: int = 8  # designs in a row, after which it is not worth waiting for

    # The acquisition function
    # A fitted GP is often too sure away from its data. Without heavier tails, the search refines
    # the front that it has, and never tests whether the front goes on.
    tail_weight: float = 0.1
    tail_factor: float = 3.0
    out_of_reach: float = 12  # deviations; a model that knows one basin is sure there is no other
    focus_cases: int = 5  # that a search draws; the others count at their mean, for speed
    band_resolution: float = 0.01  # of a constraint's spread; the model resolves no narrower band
    # The chance with which a noisy constraint must hold after one run, two, and more.
    sure_enough: tuple[float, ...] = (0.95, 0.8, 0.5)

    # Its optimiser
    recent_designs: int = 20  # around which candidates are drawn, as the search was heading there
    candidates: tuple[int, int, int] = (96, 128, 96)  # between designs, jumps, and anywhere
    starts: int = 5  # the best candidates, for local ascent
    random_starts: int = 2  # since the best are often of one basin
    start_distance: float = 0.15  # nearer starts reach the same local optimum
    evaluations: int = 22  # of an ascent; stragglers gain little after that
    brief_evaluations: int = 12  # of one that only prepares or finishes another
    # A well-known constraint is a wall, at which ascent stalls short of narrow feasible corners.
    # So some starts are first climbed to with the constraints blurred.
    blur: float = 0.1
    blurred_starts: int = 8
    reuse_drop: float = 0.05  # nats by which a local optimum may have sunk, and save an ascent,
    reuse_gap: float = 0.5  # if it is also this close to the last choice
    neighbours: int = 40  # tried at each stride over levels and choices, which have no gradient
    strides: int = 4
    population: int = 100  # of NSGA-II on a Thompson sample, under the paper's presets
    generations: int = 20  # few, since each run starts from the last

    # Local steps
    local_shares: tuple[float, float] = (0.1, 0.92)  # Neither kind of step is ever given up.
    local_reach: float = 0.55  # A step goes this share of the way to the d-th nearest design.
    local_doubt: float = (
        1.5  # The local deviations are widened so, lest all steps fall on one line.
    )

    # Stages and the budget
    min_risk: float = 0.05  # below which a task is not worth waiting for
    stage_share: float = 0.5  # of the best risk per cost, for a task to run beside the best
    max_options: int = 6  # cases of one oracle that are weighed; the less urgent seldom win
    expensive_ratio: float = 3  # times the cheapest task, from which the main one always waits
    probe_share: float = 0.7  # of a probe's gain that counts, since most are never verified
    spare_price: float = 0.05  # of the shortlist's price, for money that no listed design can use
    max_kept_share: float = 0.75  # of the budget for `front_size`, so that some is left to search
    verify_now_share: float = 0.1  # of the hypervolume for each search step, lest a stop lose it
    conditions_on_picks: bool = True  # so that the next pick of a decision explores elsewhere
    max_picks: int = 16  # in one decision, so that a large pool gets its first jobs soon
    free_designs: int = 50  # that twins' results serve whole, beyond one for each that is paid for

    # Large batches
    large_batch: int = (
        128  # designs in flight or wanted, past which each cannot have its own search
    )
    max_bulk_picks: int = 256  # in one decision, which is then a second or two
    surplus_share: float = 0.125  # of a large pool, queued ahead; more would be decided too early
    results_per_decision: float = 1 / 16  # of a large pool's jobs; fewer tell nothing new

    # Scatter. Distances are in standard deviations of a limit's excess, unless stated.
    # A decision is stricter than the report, whose model is fitted afresh and differs a little.
    yield_strictness: float = 0.92  # of the share of parts that may fail
    checked_within: float = 1.0  # of breaking at the yield, a limit is checked by a run
    reported_within: float = 0.3  # and within this, the report insists on that check
    hopeless_shortfall: float = 1.5  # from the yield, going by straight limits; not worth sampling
    yield_aim: float = 0.08  # beyond the yield, so that a small error does not lose the design
    shortfall_reach: float = 0.05  # in the unit cube, around a design that fell short
    failure_neighbourhood: float = 0.1  # in the unit cube; such a design's failed parts count too
    max_checks: int = 3  # of one constraint at one design; more seldom change the verdict
    max_probe_share: float = 0.4  # of the budget, for probes in more cases than one

    # Pruning
    min_prune_runs: int = 4  # finished ones; with fewer, early and final values agree by chance
    prune_step: float = 0.05  # of a run between looks, as each is one more chance to err
    last_prune: float = 0.85  # past this share, a measurement is worth more than the saving
    prune_evidence: float = 2.0  # nats for early values saying anything, lest the model judge alone
    prune_chance: float = 0.2  # of reaching the front, for each whole run's cost that is left
    prune_gain: float = 0.5  # of the recent designs' mean gain, likewise
    prune_memory: int = 8  # designs that count as recent
    # The clock
    pace_memory: float = 0.8  # durations drift as the search moves
    time_caution: float = 0.85  # of the time left that is counted on, as durations scatter
    slow_job: float = 1.5  # times the usual duration, which a job may well take
    backlog: int = 2  # rounds of designs that fast pools may begin ahead of a slow one

    wide_model: int = 3000  # variables times outputs, past which a decision does less

    def for_model(self, variables: int, outputs: int) -> "Tuning":
        if variables * outputs <= self.wide_model:
            return self
        return replace(
            self,
            plain_refits=Refits(1.15, 1.3, 2.5),  # a few more values barely move so many parameters
            conditions_on_picks=False,  # that would factorise every output's covariance again
            candidates=(24, 32, 8),  # in so many dimensions only ascent finds a good design
            starts=3,
            random_starts=0,
            blurred_starts=0,
        )


TUNING = Tuning()
