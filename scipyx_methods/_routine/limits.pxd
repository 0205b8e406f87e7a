# The records of thresholds as C structs, with the fields that the routine solver reads. Their
# values and reasons are in the Python classes of the same names.

cdef struct CallOrderThresholds:
    double apart, move, least_move, agreement
    int matrix_patience

cdef struct LengthThresholds:
    double peer_share, no_digits, near_zero

cdef struct RoutineSizeThresholds:
    int variables, row_entries

cdef struct ActiveSetThresholds:
    double least_sine

cdef struct ShiftIterationThresholds:
    double exact_rtol, rough_rtol

cdef struct LazyHessianThresholds:
    double poor_ratio, flat

cdef struct FeasibilityThresholds:
    double default_share, ranking_share, loosest, faded, excusable, row_ulps, noise_margin

cdef struct RowWidthThresholds:
    double unnoticed, narrow

cdef struct NLPThresholds:
    double gradient_ulps, one_sided_error, small_start

cdef struct ConstrainedSizeThresholds:
    double farthest, no_limit

cdef struct KKTTestThresholds:
    double stationary

cdef struct SQPStepThresholds:
    double accepted_ratio, penalty_factor, deferred_correction, short_step
    int most_trials

cdef struct SQPMeritThresholds:
    double margin, least_penalty, used_up, raised_penalty, violation_cap, well_inside, norm_decay
    int memory, credit

cdef struct SQPSubproblemThresholds:
    double penalty_growth, wanted_share, used_up, violation_rounding, dependent_errors, edge_rounding
    int most_raises

cdef struct SQPTrustRegionThresholds:
    double poor_ratio, good_ratio, excellent_ratio, first_radius, growth, side_growth, linear_side_growth
    double linear_share, least_share, greatest_share, wild_loss, wild_move, offset_share

cdef struct DampedBFGSThresholds:
    double damping, most_shrinking, most_stiffening, most_later_stiffening, least_change

cdef struct SQPTestThresholds:
    double worth_measuring, farthest_reuse

cdef struct SQPStallThresholds:
    double futile_share

cdef struct TrustRadiusThresholds:
    double accept_ratio, poor_ratio, good_ratio, growth, exact_misfit, exact_growth, mild_cut, sharp_cut

cdef struct TrialThresholds:
    double clear_of_noise, ignored
    int max_blind, max_doublings

cdef struct LineSearchThresholds:
    double c1, c2, narrowest, least_part, most_part, most_backtrack, warm, wild_rise, straight, jump_width, jump_slopes, shortest
    double unmoved_growth, least_extrapolation, most_extrapolation
    int max_trials, plain_doublings, largest_power

cdef struct QuasiNewtonThresholds:
    double max_growth

cdef struct DiagonalThresholds:
    double misfit, weight

cdef struct HessianReuseThresholds:
    double poor_ratio, good_ratio, worthwhile, secant_reach, clear_of_noise
    int max_corrections, valley_rise, valley_cap, valley_suspected, valley_known

cdef struct AdaptiveCubicThresholds:
    double fitted_share, max_fall, max_rise, radius_growth, longest_step

cdef struct AdaptiveShiftThresholds:
    double least_factor, gradient_fall, radius_growth, longest_step

cdef struct NewtonDirectionThresholds:
    double longest_step, growth_after_full, growth_after_cut, monotone_shrink, nonmonotone_shrink
    int memory

cdef struct ObjectiveTestThresholds:
    double exact_move, hidden_move, differenced_move, singular_move, unresolved_share, superlinear, settled

cdef struct HessianScheduleThresholds:
    double near
    int steps_per_variable, long_run

cdef struct StallThresholds:
    double progress
    int patience

cdef struct MarginThresholds:
    double beyond_doubt

cdef struct ObjectiveProgressThresholds:
    double visible_noises, futile, coarse_steps, steady, fading
    int window, level_steps

cdef struct UnboundedThresholds:
    double ran_away
    int first_checkpoint

cdef struct SpotCheckThresholds:
    double rise, agreement

cdef struct KinkThresholds:
    double slight_fall
    int trials

cdef struct Allowance:
    double gtol, fatol, frtol, xatol, aim

cdef struct EstimateThresholds:
    double aim, warm, won, effort, tied, clear_noises
    int most_measured, products

cdef struct FrameThresholds:
    double least_bend, most_bend, longest, resolved, least_error, nearby_misfit, distant_misfit, straight_roundings
    double telling_steps
    int attempts

cdef struct RoutineRunThresholds:
    double least_multiplier, greatest_multiplier, pressed_noises
    int measurements, slow_steps, short_failures, elastic_steps, edge_trials

cdef struct FitStepThresholds:
    double least_radius, greatest_radius, first_share, faded, reckless

cdef struct SecantStepThresholds:
    double accept_ratio, poor_ratio, good_ratio, wild_rise, wild_cut, leap_contraction, slow, slow_if_given
    double idle_reduction, idle_share
    int max_failures, max_leaps, idle_trials, idle_jacobians

cdef struct SecantTestThresholds:
    double last_move, slow, contracting, nearing, local
    int slow_steps, probes

cdef struct RootTestThresholds:
    double solved, irreducible, roundings

cdef struct SmallRootThresholds:
    double felt, steady

cdef struct FitThresholds:
    double acceptable_errors, slow_errors
    double negligible_reduction, negligible_move, stalled_reduction, last_reduction, blurred

cdef struct RoutineFitThresholds:
    double difference_change, longest_difference, shortest_difference, least_variation, hidden_variation
    double least_pivot, radius_overshoot, singular_shift, shift_growth, last_errors, blurred_errors, last_unclipped
    double last_misfit, worth_longer, first_ratio, idle_share
    int max_factorizations, idle_steps
