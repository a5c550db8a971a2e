! Each way in which the module passes an argument: arrays, optional outputs, strings both ways and a callback.
module counting
  use slowmode
  implicit none
contains
  integer(c_int32_t) function stop_in_modes(progress, user_data) bind(c)
    type(slowmode_progress), intent(in) :: progress
    type(c_ptr), value :: user_data
    integer(c_int32_t), pointer :: size_seen
    call c_f_pointer(user_data, size_seen)
    size_seen = progress%size
    stop_in_modes = merge(1, 0, progress%stage == SLOWMODE_STAGE_MODES)
  end function

  integer(c_int32_t) function note_the_time(progress, user_data) bind(c)
    type(slowmode_progress), intent(in) :: progress
    type(c_ptr), value :: user_data
    real(c_double), pointer :: time
    call c_f_pointer(user_data, time)
    if (progress%stage == SLOWMODE_STAGE_TIME) time = progress%time
    note_the_time = 0
  end function
end module

program test
  use counting
  implicit none

  integer(c_int64_t), parameter :: zero = 0, one = 1, two = 2
  real(c_double), parameter :: p(3, 2) = reshape([0.9d0, 0.3d0, -1d0, 0.1d0, 0.7d0, -1d0], [3, 2])
  character(20), parameter :: padded_key = "method"
  type(slowmode_progress) :: progress
  type(c_ptr) :: chain, part, classes, options, hierarchy, modes, text
  real(c_double) :: x(2)
  integer(c_int64_t) :: jumps, bytes, states(3)
  integer(c_int32_t) :: closed(2)
  integer(c_int32_t), target :: size_seen

  call expect(slowmode_last_error() == "", "no error at first")
  call ok(slowmode_chain_from_dense(two, p, 3*one, 1, SLOWMODE_INCOMING, SLOWMODE_PROBABILITIES, chain))
  call ok(slowmode_chain_size(chain, jumps=jumps))
  call expect(jumps == 2, "jumps")
  call ok(slowmode_options_new(options))
  call ok(slowmode_options_set_string(options, padded_key, "elimination"))
  call ok(slowmode_setup(chain, options, hierarchy))
  call ok(slowmode_hierarchy_report(hierarchy, method=text))
  call expect(slowmode_string(text) == "detailed-balance", "method")
  call expect(index(slowmode_last_attempts(), "detailed-balance on") == 1, "attempts")
  call ok(slowmode_release_memory())
  call ok(slowmode_release_memory(bytes))
  call expect(bytes == 0, "kept pages")
  call ok(slowmode_solve(hierarchy, one, c_null_ptr, modes))
  call ok(slowmode_modes_timescales(modes, 5d0, x, two))
  call expect(abs(x(1) + 5/log(0.6d0)) < 1d-8, "timescale")
  call ok(slowmode_modes_vector(modes, zero, SLOWMODE_OBSERVABLE, x, length=two))
  call expect(abs(x(2)/x(1) + 3) < 1d-8, "observable")
  call slowmode_modes_free(modes)
  call slowmode_hierarchy_free(hierarchy)
  call slowmode_chain_free(chain)

  call expect(slowmode_options_set_int(options, "thread", one) == SLOWMODE_INVALID_ARGUMENT, "status")
  call expect(index(slowmode_last_error(), 'unknown option "thread"') == 1, "message")

  call ok(slowmode_chain_from_triplets_i32(3*one, 3*one, [1, 2, 3], [2, 3, 2], [1d0, 2d0, 6d0], 1, SLOWMODE_RATES, chain))
  call ok(slowmode_chain_classes(chain, classes))
  call ok(slowmode_classes_describe(classes, closed=closed, length=two))
  call ok(slowmode_chain_restrict(chain, classes, zero, states, 3*one, part))
  call expect(all(closed == [1, 0]) .and. all(states(:2) == [2, 3]), "classes")
  call slowmode_classes_free(classes)
  call slowmode_chain_free(part)
  call slowmode_chain_free(chain)

  call ok(slowmode_chain_from_gallery("lattice", 900*one, chain))
  call ok(slowmode_options_set_string(options, "method", "multilevel"))
  call ok(slowmode_options_set_progress(options, c_funloc(stop_in_modes), c_loc(size_seen)))
  call ok(slowmode_setup(chain, options, hierarchy))
  call expect(slowmode_solve(hierarchy, one, options, modes) == SLOWMODE_CANCELLED, "cancelling")
  call expect(size_seen == c_sizeof(progress), "the size of the progress type")
  call slowmode_hierarchy_free(hierarchy)
  call slowmode_options_free(options)
  call slowmode_chain_free(chain)

  call transitions()
  call absorption()
  call sets_and_a_sweep()
  call a_column_and_notes()
  call fates_and_a_restart()
  call in_time()
  call gradients()
  call pathways_and_smaller_chains()
  call ends()

contains

  ! A walk on three states, at rate 1 along each edge.
  subroutine transitions()
    integer(c_int8_t), parameter :: left(3) = int([1, 0, 0], c_int8_t), right(3) = int([0, 0, 1], c_int8_t)
    real(c_double) :: u(3), net(4), rate
    call ok(slowmode_chain_from_triplets_i32(3*one, 4*one, [1, 2, 2, 3], [2, 1, 3, 2], [1d0, 1d0, 1d0, 1d0], 1, &
        SLOWMODE_RATES, chain))
    call ok(slowmode_setup(chain, c_null_ptr, hierarchy))
    call ok(slowmode_passage_times(hierarchy, right, u, 3*one))
    call expect(near(u, [3d0, 2d0, 0d0]), "passage times")
    call ok(slowmode_committor(hierarchy, left, right, 1, u, 3*one))
    call expect(near(u, [1d0, 0.5d0, 0d0]), "backward committor")
    call ok(slowmode_reactive_flux(hierarchy, left, right, 3*one, net=net, jumps=4*one, rate=rate))
    call expect(near([net, rate], [1, 0, 1, 0, 2]/6d0), "flux")
    call expect(slowmode_committor(hierarchy, left, left, 0, u, 3*one) == SLOWMODE_INVALID_ARGUMENT, "overlap")
    call slowmode_hierarchy_free(hierarchy)
    call slowmode_chain_free(chain)
  end subroutine

  ! State 2 falls to state 1 at rate 1, and to state 3 at rate 3.
  subroutine absorption()
    type(c_ptr) :: fall
    real(c_double) :: ends(3), times(3), limit(3)
    integer(c_int64_t) :: count
    call ok(slowmode_chain_from_triplets_i32(3*one, two, [2, 2], [1, 3], [1d0, 3d0], 1, SLOWMODE_RATES, chain))
    call ok(slowmode_absorption_new(chain, c_null_ptr, fall))
    call ok(slowmode_absorption_count(fall, count))
    call ok(slowmode_absorption_labels(fall, states, 3*one))
    call expect(count == 2 .and. all(states == [0, -1, 1]), "closed classes")
    call ok(slowmode_absorption_probabilities(fall, one, ends, 3*one))
    call ok(slowmode_absorption_times(fall, times, 3*one))
    call ok(slowmode_absorption_limit(fall, [1d0, 1d0, 0d0], limit, 3*one))
    call expect(near([ends, times, limit], [0, 6, 8, 0, 2, 0, 5, 0, 3]/8d0), "absorption")
    call slowmode_absorption_free(fall)
    call slowmode_chain_free(chain)
  end subroutine

  ! Two states are their own sets.
  subroutine sets_and_a_sweep()
    type(c_ptr) :: next, sets, slow, weighted
    real(c_double) :: memberships(2, 2), coarse(2, 2), crispness, least, variance
    integer(c_int64_t) :: suggested, count
    call ok(slowmode_chain_from_triplets_i32(two, two, [1, 2], [2, 1], [1d0, 6d0], 1, SLOWMODE_RATES, chain))
    call ok(slowmode_setup(chain, c_null_ptr, hierarchy))
    call slowmode_chain_free(chain)
    call ok(slowmode_chain_from_triplets_i32(two, two, [1, 2], [2, 1], [2d0, 6d0], 1, SLOWMODE_RATES, chain))
    call ok(slowmode_update(hierarchy, c_null_ptr, chain, c_null_ptr, next))
    call ok(slowmode_discounted(chain, c_null_ptr, SLOWMODE_OBSERVABLE, 8d0, [-8d0, 24d0], x, two))
    call expect(near(2*x, 1d0*[-1, 3]), "a discounted sum")
    call ok(slowmode_solve_batch(two, values=1d0*[0, 1, 3, 0, 0, 2, 2, 0], base=1, direction=SLOWMODE_OUTGOING, &
                                 kind=SLOWMODE_RATES, k=one, options=c_null_ptr, pi=coarse, rates_re=x, count=two))
    call expect(near([4*coarse, x], 1d0*[3, 1, 2, 2, 4, 4]), "a batch")
    call ok(slowmode_poisson(next, c_null_ptr, SLOWMODE_OBSERVABLE, [-8d0, 24d0], x, two))
    call ok(slowmode_asymptotic_variance(next, c_null_ptr, [-8d0, 24d0], two, variance))
    call expect(near([x, variance], 1d0*[-1, 3, 48]), "the Poisson equation")
    call ok(slowmode_suggest_sets(next, two, c_null_ptr, suggested))
    call ok(slowmode_metastable_sets(next, suggested, c_null_ptr, sets))
    call ok(slowmode_sets_count(sets, count))
    call ok(slowmode_sets_labels(sets, states, two))
    call expect(count == 2 .and. all(states(:2) == [0, 1]), "labels")
    call ok(slowmode_sets_memberships(sets, memberships, 4*one))
    call ok(slowmode_sets_crispness(sets, crispness))
    call ok(slowmode_sets_coarse_chain(sets, coarse, 4*one, x, two))
    call expect(near([memberships, crispness, coarse, 4*x], 1d0*[1, 0, 0, 1, 1, -2, 2, 6, -6, 3, 1]), "sets")
    call slowmode_sets_free(sets)
    call ok(slowmode_options_new(weighted))
    call ok(slowmode_options_set_state_weights(weighted, [9d0, 1d0], two))
    call ok(slowmode_metastable_sets(next, two, weighted, sets))
    call ok(slowmode_sets_coarse_chain(sets, coarse, 4*one, x, two))
    call ok(slowmode_sets_most_negative_entry(sets, least))
    call expect(near([10*x, 1 + least], 1d0*[9, 1, 1]), "state weights")
    call slowmode_sets_free(sets)
    call slowmode_options_free(weighted)
    call ok(slowmode_solve(next, one, c_null_ptr, slow))
    call ok(slowmode_modes_sets(slow, two, c_null_ptr, sets))
    call ok(slowmode_modes_crispness(slow, c_null_ptr, x, one))
    call ok(slowmode_modes_schur(slow, memberships, 4*one, coarse, 4*one))
    call expect(near([x(1), coarse], 1d0*[1, 0, 0, 0, -8]), "a Schur form")
    call ok(slowmode_modes_dual_densities(slow, x, length=two))
    call expect(near([sum(x(:2)*memberships(:, 2))], [1d0]), "dual densities")
    call slowmode_modes_free(slow)
    call slowmode_sets_free(sets)
    call slowmode_hierarchy_free(next)
    call slowmode_hierarchy_free(hierarchy)
    call slowmode_chain_free(chain)
  end subroutine

  subroutine a_column_and_notes()
    type(c_ptr) :: table, settings, text
    real(c_double) :: change
    integer :: unit
    open (newunit=unit, file="columns.csv", status="replace")
    write (unit, "(a)") "from,to,slow,fast", "a,a,0.9,1", "a,b,0.1,1", "b,a,0.3,1", "b,b,0.7,1"
    close (unit)
    call ok(slowmode_file_read_column("columns.csv", SLOWMODE_DETECT, SLOWMODE_OUTGOING, SLOWMODE_RATES, 0, "slow", table))
    call ok(slowmode_file_chain(table, chain))
    call ok(slowmode_options_new(settings))
    call ok(slowmode_options_set_int(settings, "symmetrise", one))
    call ok(slowmode_setup(chain, settings, hierarchy))
    call ok(slowmode_stationary(hierarchy, x, two))
    call ok(slowmode_hierarchy_symmetrise_change(hierarchy, change))
    call ok(slowmode_hierarchy_notes(hierarchy, text))
    call expect(near([x(:2), change], [0.75d0, 0.25d0, 0d0]), "a named column")
    call expect(index(slowmode_string(text), "as probabilities do") > 0, "notes")
    call slowmode_hierarchy_free(hierarchy)
    call slowmode_options_free(settings)
    call slowmode_chain_free(chain)
    call slowmode_file_free(table)
  end subroutine

  ! The middle state falls to the first at rate 1, and to the last at rate 3.
  subroutine fates_and_a_restart()
    integer(c_int8_t), parameter :: first(3) = int([1, 0, 0], c_int8_t), last(3) = int([0, 0, 1], c_int8_t)
    type(c_ptr) :: file, fresh, fall, name
    real(c_double) :: fates(3, 2), cost(3), values(3), rate, mean, probability
    integer(c_int64_t) :: labels, rewards
    integer(c_int8_t) :: flags(3)
    integer :: unit
    open (newunit=unit, file="fall.tra", status="replace")
    write (unit, "(a)") "ctmc", "1 0 1", "1 2 3"
    close (unit)
    open (newunit=unit, file="fall.sta", status="replace")
    write (unit, "(a)") "(cost,over)", "0:(0,true)", "1:(8,false)", "2:(0,true)"
    close (unit)
    call ok(slowmode_file_read("fall.tra", SLOWMODE_DETECT, SLOWMODE_DETECT, SLOWMODE_DETECT, 0, file))
    call ok(slowmode_file_attach(file, "fall.sta"))
    call ok(slowmode_file_counts(file, labels, rewards))
    call ok(slowmode_file_label(file, zero, name, flags, 3*one))
    call ok(slowmode_file_reward(file, zero, values=cost, length=3*one))
    call expect(labels == 1 .and. rewards == 1 .and. slowmode_string(name) == "over", "a label")
    call ok(slowmode_file_chain(file, chain))
    call ok(slowmode_reach_probabilities(chain, c_null_ptr, [0, -1, 1], two, fates, 6*one))
    call ok(slowmode_reach_rewards(chain, c_null_ptr, flags, cost, values, 3*one))
    call ok(slowmode_absorption_new(chain, c_null_ptr, fall))
    call ok(slowmode_absorption_quasi_stationary(fall, length=zero, rate=rate))
    call ok(slowmode_chain_dangling(chain, flags, 3*one))
    call expect(near([fates(2, :), values(2), rate], [0.25d0, 0.75d0, 2d0, 4d0]) .and. all(flags == 0), "fates")
    call ok(slowmode_chain_with_restart(chain, 4d0, cost, 3*one, fresh))
    call ok(slowmode_setup(fresh, c_null_ptr, hierarchy))
    call ok(slowmode_stationary_mean(hierarchy, cost, 3*one, mean))
    call ok(slowmode_stationary_probability(hierarchy, first, 3*one, probability))
    call ok(slowmode_passage_times_with(hierarchy, c_null_ptr, first, values, 3*one))
    call ok(slowmode_committor_with(hierarchy, c_null_ptr, first, last, 0, cost, 3*one))
    call ok(slowmode_reactive_flux_with(hierarchy, c_null_ptr, first, last, 3*one, jumps=zero, total_flux=rate))
    call expect(near([mean, probability, values(2), cost(2), rate], [4d0, 0.125d0, 1.75d0, 0.75d0, 0.375d0]), "a restart")
    call slowmode_hierarchy_free(hierarchy)
    call slowmode_absorption_free(fall)
    call slowmode_chain_free(fresh)
    call slowmode_chain_free(chain)
    call slowmode_file_free(file)
  end subroutine

  subroutine in_time()
    integer(c_int8_t), parameter :: second(2) = int([0, 1], c_int8_t)
    real(c_double), parameter :: start(2) = [1d0, 0d0], times(2) = [1d0, 2d0], each(4) = [1d0, 0d0, 0d0, 1d0]
    real(c_double) :: table(2, 2), time
    real(c_double), target :: reached
    call ok(slowmode_chain_from_dense(two, p, 3*one, 1, SLOWMODE_INCOMING, SLOWMODE_PROBABILITIES, chain))
    call ok(slowmode_options_new(options))
    call ok(slowmode_options_set_progress(options, c_funloc(note_the_time), c_loc(reached)))
    call ok(slowmode_propagate(chain, options, SLOWMODE_DENSITY, start, times, two, table, two))
    call expect(near([table(:, 2), reached], [0.84d0, 0.16d0, 2d0]), "a distribution in time")
    call ok(slowmode_accumulate(chain, c_null_ptr, SLOWMODE_OBSERVABLE, start, times, two, table, two))
    call ok(slowmode_expectations(chain, c_null_ptr, start, [0d0, 1d0], one, times, two, 0, x, two))
    call expect(near([table(:, 2), x], [1.9d0, 0.3d0, 0.1d0, 0.16d0]), "sums and means")
    call ok(slowmode_reach_within(chain, c_null_ptr, second, earliest=0d0, times=times, count=two, out=table, length=two))
    call ok(slowmode_first_passage_law(chain, c_null_ptr, start, second, times, two, survival=x, length=two))
    call expect(near([table(1, :), x], [0.1d0, 0.19d0, 0.9d0, 0.81d0]), "a first passage")
    call ok(slowmode_setup(chain, c_null_ptr, hierarchy))
    call ok(slowmode_correlations(hierarchy, c_null_ptr, start, one, start, one, times, two, x, two))
    call ok(slowmode_chapman_kolmogorov(hierarchy, c_null_ptr, c_null_ptr, each, two, [2d0], one, table, two))
    call expect(near([x, table], [0.675d0, 0.63d0, 0.84d0, 0.16d0, 0.48d0, 0.52d0]), "correlations")
    call ok(slowmode_distances_from_stationary(hierarchy, c_null_ptr, start, times, two, x, two))
    call ok(slowmode_mixing_time(hierarchy, c_null_ptr, start, two, 0.1d0, time))
    call expect(near([x, time], [0.15d0, 0.09d0, 2d0]), "mixing")
    call slowmode_hierarchy_free(hierarchy)
    call slowmode_options_free(options)
    call slowmode_chain_free(chain)
  end subroutine

  ! Two states swap at the rates 2 and 6. Then state 2 falls to state 1 at rate 1, and to state 3 at rate 3.
  subroutine gradients()
    integer(c_int8_t), parameter :: outer(3) = int([1, 0, 1], c_int8_t)
    real(c_double), parameter :: middle(3) = [0d0, 16d0, 0d0]
    real(c_double) :: y(2), by_state(3), weights(3, 2), moments(3, 2), rate, error
    call ok(slowmode_chain_from_triplets_i32(two, two, [1, 2], [2, 1], [2d0, 6d0], 1, SLOWMODE_RATES, chain))
    call ok(slowmode_setup(chain, c_null_ptr, hierarchy))
    call ok(slowmode_stationary_gradient(hierarchy, c_null_ptr, [0d0, 64d0], two, x, two))
    call ok(slowmode_stationary_gradient_with_error(hierarchy, c_null_ptr, [64d0, 0d0], two, y, two, error))
    call expect(near([x, y, error], 1d0*[6, -2, -6, 2, 0]), "a stationary gradient")
    call ok(slowmode_stationary_derivative(hierarchy, c_null_ptr, [64d0, 0d0], two, x, two))
    call ok(slowmode_rate_gradient(hierarchy, c_null_ptr, zero, y, jumps=two, rate_re=rate))
    call expect(near([x, y, rate], 1d0*[-6, 6, 1, 1, 8]), "the derivatives of pi and of a rate")
    call slowmode_hierarchy_free(hierarchy)
    call slowmode_chain_free(chain)

    call ok(slowmode_chain_from_triplets_i32(3*one, two, [2, 2], [1, 3], [1d0, 3d0], 1, SLOWMODE_RATES, chain))
    call ok(slowmode_reach_rewards_gradient(chain, c_null_ptr, outer, weights=middle, by_reward=by_state, length=3*one, &
        out=x, jumps=two))
    call expect(near([x, by_state], 1d0*[-1, -1, 0, 4, 0]), "the gradient of a time")
    weights = reshape([0*middle, middle], [3, 2])
    call ok(slowmode_reach_probabilities_gradient(chain, c_null_ptr, [0, -1, 1], two, weights, 3*one, x, two))
    call expect(near(x, [-3d0, 1d0]), "the gradient of a committor")
    call ok(slowmode_propagate_gradient(chain, c_null_ptr, [0d0, 1d0, 0d0], [0d0, 0.5d0], two, weights, length=3*one, &
        out=x, jumps=two))
    call expect(all(abs(x + 8*exp(-2d0)) < 1d-5), "a gradient in time")
    call ok(slowmode_passage_moments(chain, c_null_ptr, order=two, moments=moments, variances=by_state, length=3*one))
    call expect(near([moments(2, :), by_state(2)], [0.25d0, 0.125d0, 0.0625d0]), "moments")
    call slowmode_chain_free(chain)
  end subroutine

  ! A walk on four states, at rate 1 along each edge.
  subroutine pathways_and_smaller_chains()
    integer(c_int8_t), parameter :: left(4) = int([1, 0, 0, 0], c_int8_t), right(4) = int([0, 0, 0, 1], c_int8_t)
    integer(c_int32_t), parameter :: halves(4) = [0, 0, 1, 1]
    type(c_ptr) :: pathways
    real(c_double) :: matrix(2, 2), constant
    integer(c_int64_t) :: count, route(4)
    call ok(slowmode_chain_from_triplets_i32(4*one, 6*one, [1, 2, 2, 3, 3, 4], [2, 1, 3, 2, 4, 3], spread(1d0, 1, 6), 1, &
        SLOWMODE_RATES, chain))
    call ok(slowmode_setup(chain, c_null_ptr, hierarchy))
    call ok(slowmode_dominant_pathways(hierarchy, c_null_ptr, left, right, 4*one, 1d0, two, pathways))
    call ok(slowmode_pathways_count(pathways, count))
    call ok(slowmode_pathways_describe(pathways, fluxes=x, count=count, states=route, length=4*one))
    call expect(count == 1 .and. all(route == [1, 2, 3, 4]) .and. near(x(:1), [1/12d0]), "a pathway")
    call slowmode_pathways_free(pathways)
    call ok(slowmode_flux_between_sets(hierarchy, c_null_ptr, left, right, halves, 4*one, two, net=matrix, &
        matrix_length=4*one))
    call expect(near([matrix(2, 1), matrix(1, 2)], [1/12d0, 0d0]), "the flux between sets")
    call ok(slowmode_coarse_chain(hierarchy, c_null_ptr, halves, 4*one, two, SLOWMODE_HUMMER_SZABO, matrix, 4*one, &
        weights_length=zero))
    call ok(slowmode_kemeny_constant(hierarchy, c_null_ptr, constant))
    call expect(near([3*matrix, 2*constant], 1d0*[-1, 1, 1, -1, 5]), "a coarse chain and Kemeny's constant")
    call ok(slowmode_chain_censor(chain, c_null_ptr, left + right, 4*one, x, two, part))
    call ok(slowmode_chain_size(part, states=count))
    call expect(count == 2 .and. near(x, [6d0, 6d0]), "a censored chain")
    call slowmode_chain_free(part)
    call slowmode_hierarchy_free(hierarchy)
    call slowmode_chain_free(chain)
  end subroutine

  ! The chain stays in its first state with the probability 0.9, and in its second with 0.7.
  subroutine ends()
    type(c_ptr) :: sets
    integer(c_int32_t) :: is_terminal(2), set_of(2)
    call ok(slowmode_chain_from_dense(two, p, 3*one, 1, SLOWMODE_INCOMING, SLOWMODE_PROBABILITIES, chain))
    call ok(slowmode_setup(chain, c_null_ptr, hierarchy))
    call ok(slowmode_metastable_sets(hierarchy, two, c_null_ptr, sets))
    call ok(slowmode_sets_terminal(sets, 0.8d0, is_terminal, two))
    call ok(slowmode_sets_initial(sets, states, one))
    call ok(slowmode_sets_typical_states(sets, one, set_of, two))
    call expect(all(is_terminal == [1, 0]) .and. states(1) == 1 .and. all(set_of == [0, 1]), "terminal and initial sets")
    call slowmode_sets_free(sets)
    call slowmode_hierarchy_free(hierarchy)
    call slowmode_chain_free(chain)
  end subroutine

  logical function near(values, truth)
    real(c_double), intent(in) :: values(:), truth(:)
    near = all(abs(values - truth) < 1d-8)
  end function

  subroutine expect(condition, what)
    logical, intent(in) :: condition
    character(*), intent(in) :: what
    if (.not. condition) error stop what
  end subroutine

  subroutine ok(status)
    integer(c_int32_t), intent(in) :: status
    call expect(status == SLOWMODE_OK, slowmode_last_error())
  end subroutine
end program
