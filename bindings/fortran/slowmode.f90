! slowmode for Fortran 2018: the C interface through iso_c_binding. slowmode.h documents each call.
!
! - Compile this file with your program, and link with -lslowmode. It includes the two generated .inc files beside it.
! - Handles are type(c_ptr). Pass c_null_ptr for options that are left out.
! - Where a name says "jump", it means a transition: a positive off-diagonal entry.
! - Sizes and lengths are integer(c_int64_t). Modes, classes and gallery entries count from 0 whatever the base.
! - A set of states is an integer(c_int8_t) array that is not 0 on its members.
! - Arrays and outputs that may be NULL in C are optional.
! - Input strings are plain Fortran strings. slowmode_string copies a string that the library hands out.
!
! SPDX-License-Identifier: MIT OR Apache-2.0
module slowmode
  use, intrinsic :: iso_c_binding
  implicit none

  include 'slowmode_declarations.inc'

  type, bind(c) :: slowmode_progress
    integer(c_int32_t) :: size, stage
    integer(c_int64_t) :: iteration
    real(c_double) :: error
    real(c_double) :: time = 0
  end type

  abstract interface
    ! Returns 0 to go on. Pass c_funloc of such a function to slowmode_options_set_progress.
    integer(c_int32_t) function slowmode_progress_callback(progress, user_data) bind(c)
      import
      type(slowmode_progress), intent(in) :: progress
      type(c_ptr), value :: user_data
    end function
  end interface

  interface
    ! As in slowmode_mpi.h, and only with -lslowmode_mpi. Of a communicator of mpi_f08, give comm%MPI_VAL.
    integer(c_int32_t) function slowmode_mpi_chain_from_rows(comm, local_states, offsets, indices, values, base, &
        direction, kind, out) bind(c, name="slowmode_mpi_chain_from_rows_f")
      import
      integer(c_int), value :: comm
      integer(c_int64_t), value :: local_states
      integer(c_int64_t), intent(in) :: offsets(*), indices(*)
      real(c_double), intent(in) :: values(*)
      integer(c_int32_t), value :: base, direction, kind
      type(c_ptr), intent(out) :: out
    end function
  end interface

contains

  function slowmode_string(pointer) result(text)
    type(c_ptr), intent(in) :: pointer
    character(:), allocatable :: text
    character(kind=c_char), pointer :: letters(:)
    interface
      integer(c_size_t) function c_strlen(text) bind(c, name="strlen")
        import
        type(c_ptr), value :: text
      end function
    end interface
    call c_f_pointer(pointer, letters, [c_strlen(pointer)])
    allocate (character(size(letters)) :: text)
    if (size(letters) > 0) text = transfer(letters, text)
  end function

  function slowmode_last_error() result(text)
    character(:), allocatable :: text
    interface
      type(c_ptr) function c_last_error() bind(c, name="slowmode_last_error")
        import
      end function
    end interface
    text = slowmode_string(c_last_error())
  end function

  function slowmode_last_attempts() result(text)
    character(:), allocatable :: text
    type(c_ptr) :: pointer
    interface
      integer(c_int32_t) function c_last_attempts(text) bind(c, name="slowmode_last_attempts")
        import
        type(c_ptr), intent(out) :: text
      end function
    end interface
    text = ""
    if (c_last_attempts(pointer) == SLOWMODE_OK) text = slowmode_string(pointer)
  end function

  include 'slowmode_wrappers.inc'
end module
