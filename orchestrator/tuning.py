"""The numbers that shape decisions, each with its reason. An ablation passes another `Tuning`.

Tolerances, and sizes that only trade memory for speed, stay beside their code.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple


class Refits(NamedTuple):
    """The growth of the data, as a factor, at which hyperparameters are fitted again."""

    total: float
    each: float  # A fit is also due when any one output or source has grown by this factor.
    restart: float  # After growth by this factor, the fit also tries cold starts.


_PLAIN, _FAMILY = Refits(1.08, 1.3, 1.3), Refits(1.12, 1.12, 1.6)


@dataclass(frozen=True)
class Tuning:
    # Fitting

    # Plain outputs are refitted at this growth, since conditioning in between loses little.
    plain_refits: Refits = _PLAIN
    # Families are refitted more rarely, as each fit takes longer.
    family_refits: Refits = _FAMILY
    # A value this many deviations beyond the fitted range forces a fit.
    refit_surprise: float = 3.0
    # This many iterations are enough, since most fits start from the last fit.
    fit_iterations: int = 30

    # The prior

    # One variable's input warp differs from the others' by this deviation. More would overfit.
    input_warp_std: float = 0.2
    # A stand-in that is off by this multiple of the real spread is taken to have other units.
    separate_scale: float = 5.0
    # Each link must add this many nats, so that chance does not link two outputs.
    link_evidence: float = 3.0
    # A link needs this many designs, since fewer agree by chance too often.
    min_link_designs: int = 5
    # A link with a weaker correlation saves no measurement.
    min_link_correlation: float = 0.6

    # Output warps

    # A warp must beat the unwarped values by this many nats.
    warp_evidence: float = 2.5
    # The mildest warp within this many nats of the best wins, as a sharp warp is overconfident.
    warp_allowance: float = 2.0
    # A logarithm gets this bonus in nats, since sizes of one sign are often products of powers.
    logarithm_bonus: float = 2.0
    # Where values come near zero, an exact logarithm loses this many nats for each value.
    steep_logarithm_penalty: float = 0.5
    # A warp narrower than this multiple of the noise would magnify only the noise.
    min_warp_noises: float = 10

    # Curves

    # With fewer curves than this, no curve can be checked against the others.
    min_curves: int = 3
    # A curve counts as this many independent vectors, since its points move together.
    curve_rank: float = 2
    # This is added to the log lengthscales, since a curve's point is smoother than its norm.
    curve_smoothness: float = 1.0
    # A curve's errors are scaled by this, since in full they lift a peak above its true height.
    curve_reach: float = 0.6
    # A misfit's errors are scaled down further, as they only add misfit and so shorten each step.
    misfit_reach: float = 0.4
    # A misfit's deviation is scaled by this, so that the acquisition's wide tail matches the draws.
    misfit_tail: float = 0.4
    # Failures and cliffs

    # A predicted label may fall this far below the successes' labels. A failure is 2 below.
    failure_margin: float = 0.6
    # The share of failures is taken over this many recent jobs, so that it can recover.
    recent_jobs: int = 12
    # While a share in `failing_shares` of recent jobs fail, a design may go only the matching part
    # of the way from a success towards a failure. The best designs often lie at such an edge.
    failing_shares: tuple[float, ...] = (0.05, 0.15, 0.3)
    failure_reaches: tuple[float, ...] = (0.5, 0.12, 0.04)
    # A design may go further towards a cliff, since it still gives results there.
    cliff_reaches: tuple[float, ...] = (0.5, 0.4, 0.25)
    # Outliers lie beyond a gap of this many standard deviations of the better values.
    cliff_gap: float = 2.0
    # With fewer inliers than this, any gap looks wide.
    min_inliers: float = 6
    # Most of this many first values count as inliers, since later values may crowd below a cliff.
    first_values: int = 9
    # Leaving the outliers out must improve the prediction of the other values by this many nats.
    cliff_evidence: float = 10.0
    # Suspects that were cleared are tried again once the data have grown by this factor.
    cliff_retry_growth: float = 1.3

    # The initial design and stand-ins

    # The initial design costs at most this share of the budget, so that the model gets to choose.
    max_initial_share: float = 0.5
    # With cases or stand-ins, the initial design's share is smaller, since verifying costs more.
    max_probing_share: float = 0.3
    # The initial design covers this share of an oracle's cases, and the model predicts the rest.
    first_cases: float = 0.5
    # Stand-ins are cheap, so they get this multiple of the usual number of initial designs.
    stand_in_designs: int = 2
    # A useless stand-in may waste only this share of the budget.
    unproven_share: float = 0.025
    # A stand-in is compared with its oracle at this many designs, since fewer prove nothing.
    pairs: int = 4
    # At most this many comparisons are paid for, to tell agreement from luck.
    max_pairs: int = 6
    # A stand-in with a weaker correlation misleads more than it saves.
    min_stand_in_correlation: float = 0.8
    # A stand-in is trusted if an unrelated one would agree as well with at most this chance.
    significance: float = 0.01
    # A stand-in that fails at this many designs in a row is not worth waiting for.
    max_stand_in_failures: int = 8

    # The acquisition function

    # A fitted GP is often too sure away from its data. Without heavier tails, the search refines
    # the front that it has, and never tests whether the front goes on.
    tail_weight: float = 0.1
    tail_factor: float = 3.0
    # A reference is out of reach beyond this many deviations. The number is large, because a model
    # that knows one basin is sure that there is no other.
    out_of_reach: float = 12
    # For speed, a search draws only this many cases. The others count at their mean.
    focus_cases: int = 5
    # The model resolves no band narrower than this share of a constraint's spread.
    band_resolution: float = 0.01
    # A noisy constraint must hold with these chances after one run, two runs, and more.
    sure_enough: tuple[float, ...] = (0.95, 0.8, 0.5)

    # The acquisition function's optimiser

    # Candidates are drawn around this many recent designs, as the search was heading there.
    recent_designs: int = 20
    # This many candidates lie between designs, are jumps, and lie anywhere, in that order.
    candidates: tuple[int, int, int] = (96, 128, 96)
    # Local ascent starts from this many of the best candidates.
    starts: int = 5
    # This many random starts are added, since the best candidates often share one basin.
    random_starts: int = 2
    # Starts that are nearer than this reach the same local optimum.
    start_distance: float = 0.15
    # An ascent stops after this many evaluations, since stragglers gain little after that.
    evaluations: int = 22
    # An ascent that only prepares or finishes another gets this many evaluations.
    brief_evaluations: int = 12
    # A well-known constraint is a wall, at which ascent stalls short of narrow feasible corners.
    # So some starts are first climbed to with the constraints blurred.
    blur: float = 0.1
    blurred_starts: int = 8
    # No new ascent is needed if a local optimum has sunk by at most `reuse_drop` nats, and is also
    # within `reuse_gap` nats of the last choice.
    reuse_drop: float = 0.05
    reuse_gap: float = 0.5
    # Each stride over levels and choices, which have no gradient, tries this many neighbours.
    neighbours: int = 40
    strides: int = 4
    # NSGA-II on a Thompson sample has this population, as under the paper's presets.
    population: int = 100
    # Few generations are enough, since each run starts from the last population.
    generations: int = 20

    # Local steps

    # The share of local steps stays in this range, so that neither kind of step is given up.
    local_shares: tuple[float, float] = (0.1, 0.92)
    # A step goes this share of the way to the d-th nearest design.
    local_reach: float = 0.55
    # Local deviations are widened by this factor, so that the steps do not all fall on one line.
    local_doubt: float = 1.5

    # Stages and the budget

    # A task with less risk than this is not worth waiting for.
    min_risk: float = 0.05
    # A task runs beside the best task if it has this share of the best risk per cost.
    stage_share: float = 0.5
    # Only this many cases of one oracle are weighed, since the less urgent seldom win.
    max_options: int = 6
    # The main task always waits if it costs at least this multiple of the cheapest task.
    expensive_ratio: float = 3
    # Only this share of a probe's gain counts, since most probed designs are never verified.
    probe_share: float = 0.7
    # Money that no listed design can use is priced at this share of the shortlist's price.
    spare_price: float = 0.05
    # At most this share of the budget is kept for `front_size`, so that some is left to search.
    max_kept_share: float = 0.75
    # A design is verified at once if it adds this share of the hypervolume for each search step
    # that verifying costs, so that a stop does not lose it.
    verify_now_share: float = 0.1
    # The model is conditioned on each pick, so that the next pick of a decision explores elsewhere.
    conditions_on_picks: bool = True
    # One decision makes at most this many picks, so that a large pool gets its first jobs soon.
    max_picks: int = 16
    # A design is free if its twins' results serve it in full. A campaign may have this many more
    # free designs than paid ones.
    free_designs: int = 50

    # Large batches

    # With more designs than this in flight or wanted, each cannot have a search of its own.
    large_batch: int = 128
    # A bulk decision makes at most this many picks, and then takes a second or two.
    max_bulk_picks: int = 256
    # This share of a large pool is queued ahead. More jobs would be decided too early.
    surplus_share: float = 0.125
    # A decision waits for this share of a large pool's jobs, since fewer tell nothing new.
    results_per_decision: float = 1 / 16

    # Scatter. Distances are in standard deviations of a limit's excess, unless stated.

    # A decision allows only this fraction of the permitted share of failing parts. It is stricter
    # than the report, whose model is fitted afresh and differs a little.
    yield_strictness: float = 0.92
    # A limit within this distance of breaking at the yield is checked by a run.
    checked_within: float = 1.0
    # The report insists on that check for a limit within this distance.
    reported_within: float = 0.3
    # A design this far short of the yield, by linearised limits, is not worth sampling.
    hopeless_shortfall: float = 1.5
    # The search aims this far beyond the yield, so that a small error does not lose the design.
    yield_aim: float = 0.08
    # The margin grows within this distance, in the unit cube, of a design that fell short.
    shortfall_reach: float = 0.05
    # The failed parts of any design within this distance, in the unit cube, count too.
    failure_neighbourhood: float = 0.1
    # A constraint is checked at most this often at one design, as more seldom changes the verdict.
    max_checks: int = 3
    # Probes in more than one case may use this share of the budget.
    max_probe_share: float = 0.4

    # Pruning

    # Pruning needs this many finished runs. With fewer, early and final values agree by chance.
    min_prune_runs: int = 4
    # This share of a run passes between looks, as each look is one more chance to err.
    prune_step: float = 0.05
    # Past this share of a run, the measurement is worth more than the saving.
    last_prune: float = 0.85
    # Early values must add this many nats of evidence, so that the model never judges alone.
    prune_evidence: float = 2.0
    # A run needs this chance of reaching the front, times the share of the run that is left.
    prune_chance: float = 0.2
    # A run needs this share of the recent designs' mean gain, times the share that is left.
    prune_gain: float = 0.5
    # This many designs count as recent.
    prune_memory: int = 8
    # The clock

    # Only this share of the time left is counted on, as durations scatter.
    time_caution: float = 0.85
    # A job may well take this multiple of the usual duration.
    slow_job: float = 1.5
    # Fast pools may begin this many rounds of designs ahead of a slow pool.
    backlog: int = 2

    # A decision does less if the variables times the outputs exceed this number.
    wide_model: int = 3000

    def for_model(self, variables: int, outputs: int) -> "Tuning":
        if variables * outputs <= self.wide_model:
            return self
        return replace(
            self,
            # A few more values barely move so many parameters.
            plain_refits=Refits(1.15, 1.3, 2.5),
            # Conditioning would factorise every output's covariance again.
            conditions_on_picks=False,
            candidates=(24, 32, 8),  # In so many dimensions, only ascent finds a good design.
            starts=3,
            random_starts=0,
            blurred_starts=0,
        )


TUNING = Tuning()
