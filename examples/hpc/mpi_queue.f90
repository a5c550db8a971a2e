! A queue with room for 99,999 customers, whose states are shared out among the ranks: its slowest rate.
program mpi_queue
  use, intrinsic :: iso_c_binding
  use mpi_f08
  use slowmode
  implicit none

  integer(c_int64_t), parameter :: n = 100000, k = 1
  integer(c_int64_t) :: before, states, i, next
  integer(c_int64_t), allocatable :: offsets(:), indices(:)
  real(c_double), allocatable :: values(:)
  real(c_double) :: rate(k)
  integer :: rank, ranks
  type(c_ptr) :: chain, hierarchy, modes

  call MPI_Init()
  call MPI_Comm_rank(MPI_COMM_WORLD, rank)
  call MPI_Comm_size(MPI_COMM_WORLD, ranks)

  ! The offsets are this rank's own, and the indices those of the whole chain. Both count from 1.
  before = rank*n/ranks
  states = (rank + 1)*n/ranks - before
  allocate (offsets(states + 1), indices(2*states), values(2*states))
  values = 1
  next = 1
  do i = before + 1, before + states
    offsets(i - before) = next
    if (i > 1) call jump(i - 1)
    if (i < n) call jump(i + 1)
  end do
  offsets(states + 1) = next

  call check(slowmode_mpi_chain_from_rows(MPI_COMM_WORLD%MPI_VAL, states, offsets, indices, values, 1, &
                                          SLOWMODE_OUTGOING, SLOWMODE_RATES, chain))
  call check(slowmode_setup(chain, c_null_ptr, hierarchy))
  call check(slowmode_solve(hierarchy, k, c_null_ptr, modes))
  call check(slowmode_modes_rates(modes, rate, length=k))
  if (rank == 0) print '("rate", es17.9e2)', rate

  call slowmode_modes_free(modes)
  call slowmode_hierarchy_free(hierarchy)
  call slowmode_chain_free(chain)
  call MPI_Finalize()

contains

  subroutine jump(state)
    integer(c_int64_t), intent(in) :: state
    indices(next) = state
    next = next + 1
  end subroutine

  subroutine check(status)
    integer(c_int32_t), intent(in) :: status
    if (status /= SLOWMODE_OK) error stop slowmode_last_error()
  end subroutine
end program
