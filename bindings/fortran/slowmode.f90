! slowmode for Fortran 2018: the C interface through iso_c_binding. slowmode.h documents each call.
!
! - Compile this file with your program, and link with -lslowmode. It includes the two .inc files beside it.
! - Handles are type(c_ptr). Pass c_null_ptr for options that are left out.
! - Sizes and lengths are integer(c_int64_t). Modes, classes and gallery entries count from 0 whatever the base.
! - A set of states is an integer(c_int8_t) array that is not 0 on its members.
! - Arrays and outputs that may be NULL in C are optional.
! - Input strings are plain Fortran strings. slowmode_string copies a string that the library hands out.
!
! SPDX-License-Identifier: MIT OR Apache-2.0
module slowmode
  use, intrinsic :: iso_c_binding
  implicit none

  integer(c_int32_t), parameter :: SLOWMODE_VERSION_MAJOR = 0
  integer(c_int32_t), parameter :: SLOWMODE_VERSION_MINOR = 1
  integer(c_int32_t), parameter :: SLOWMODE_VERSION_PATCH = 0

  integer(c_int32_t), parameter :: SLOWMODE_OK = 0
  integer(c_int32_t), parameter :: SLOWMODE_NOT_CONVERGED = 1
  integer(c_int32_t), parameter :: SLOWMODE_INVALID_ARGUMENT = 2
  integer(c_int32_t), parameter :: SLOWMODE_INVALID_MATRIX = 3
  integer(c_int32_t), parameter :: SLOWMODE_REDUCIBLE = 4
  integer(c_int32_t), parameter :: SLOWMODE_OUT_OF_MEMORY = 5
  integer(c_int32_t), parameter :: SLOWMODE_CANCELLED = 6
  integer(c_int32_t), parameter :: SLOWMODE_IO = 7
  integer(c_int32_t), parameter :: SLOWMODE_UNSUPPORTED = 8
  integer(c_int32_t), parameter :: SLOWMODE_INTERNAL = 9

  integer(c_int32_t), parameter :: SLOWMODE_OUTGOING = 0
  integer(c_int32_t), parameter :: SLOWMODE_INCOMING = 1

  integer(c_int32_t), parameter :: SLOWMODE_PROBABILITIES = 0
  integer(c_int32_t), parameter :: SLOWMODE_RATES = 1
  integer(c_int32_t), parameter :: SLOWMODE_WEIGHTS = 2

  integer(c_int32_t), parameter :: SLOWMODE_DENSITY = 0
  integer(c_int32_t), parameter :: SLOWMODE_OBSERVABLE = 1

  integer(c_int32_t), parameter :: SLOWMODE_DETECT = -1

  integer(c_int32_t), parameter :: SLOWMODE_FORMAT_MATRIX_MARKET = 0
  integer(c_int32_t), parameter :: SLOWMODE_FORMAT_TRANSITIONS = 1
  integer(c_int32_t), parameter :: SLOWMODE_FORMAT_NUMPY = 2
  integer(c_int32_t), parameter :: SLOWMODE_FORMAT_EDGES = 3
  integer(c_int32_t), parameter :: SLOWMODE_FORMAT_DENSE = 4

  integer(c_int32_t), parameter :: SLOWMODE_STAGE_SETUP = 0
  integer(c_int32_t), parameter :: SLOWMODE_STAGE_STATIONARY = 1
  integer(c_int32_t), parameter :: SLOWMODE_STAGE_MODES = 2

  type, bind(c) :: slowmode_progress
    integer(c_int32_t) :: size, stage
    integer(c_int64_t) :: iteration
    real(c_double) :: error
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
    include 'slowmode_core.inc'
    include 'slowmode_kinetics.inc'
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

  integer(c_int32_t) function slowmode_chain_from_gallery(name, states, out) result(status)
    character(*), intent(in) :: name
    integer(c_int64_t), intent(in) :: states
    type(c_ptr), intent(out) :: out
    interface
      integer(c_int32_t) function c_chain_from_gallery(name, states, out) bind(c, name="slowmode_chain_from_gallery")
        import
        character(kind=c_char), intent(in) :: name(*)
        integer(c_int64_t), value :: states
        type(c_ptr), intent(out) :: out
      end function
    end interface
    status = c_chain_from_gallery(trim(name)//c_null_char, states, out)
  end function

  integer(c_int32_t) function slowmode_file_read(path, format, direction, kind, undirected, out) result(status)
    character(*), intent(in) :: path
    integer(c_int32_t), intent(in) :: format, direction, kind, undirected
    type(c_ptr), intent(out) :: out
    interface
      integer(c_int32_t) function c_file_read(path, format, direction, kind, undirected, out) bind(c, &
          name="slowmode_file_read")
        import
        character(kind=c_char), intent(in) :: path(*)
        integer(c_int32_t), value :: format, direction, kind, undirected
        type(c_ptr), intent(out) :: out
      end function
    end interface
    status = c_file_read(trim(path)//c_null_char, format, direction, kind, undirected, out)
  end function

  integer(c_int32_t) function slowmode_file_read_column(path, format, direction, kind, undirected, column, out) &
      result(status)
    character(*), intent(in) :: path, column
    integer(c_int32_t), intent(in) :: format, direction, kind, undirected
    type(c_ptr), intent(out) :: out
    interface
      integer(c_int32_t) function c_file_read_column(path, format, direction, kind, undirected, column, out) bind(c, &
          name="slowmode_file_read_column")
        import
        character(kind=c_char), intent(in) :: path(*), column(*)
        integer(c_int32_t), value :: format, direction, kind, undirected
        type(c_ptr), intent(out) :: out
      end function
    end interface
    status = c_file_read_column(trim(path)//c_null_char, format, direction, kind, undirected, trim(column)//c_null_char, out)
  end function

  integer(c_int32_t) function slowmode_file_attach(file, path) result(status)
    type(c_ptr), intent(in) :: file
    character(*), intent(in) :: path
    interface
      integer(c_int32_t) function c_file_attach(file, path) bind(c, name="slowmode_file_attach")
        import
        type(c_ptr), value :: file
        character(kind=c_char), intent(in) :: path(*)
      end function
    end interface
    status = c_file_attach(file, trim(path)//c_null_char)
  end function

  integer(c_int32_t) function slowmode_options_set_int(options, key, value) result(status)
    type(c_ptr), intent(in) :: options
    character(*), intent(in) :: key
    integer(c_int64_t), intent(in) :: value
    interface
      integer(c_int32_t) function c_options_set_int(options, key, value) bind(c, name="slowmode_options_set_int")
        import
        type(c_ptr), value :: options
        character(kind=c_char), intent(in) :: key(*)
        integer(c_int64_t), value :: value
      end function
    end interface
    status = c_options_set_int(options, trim(key)//c_null_char, value)
  end function

  integer(c_int32_t) function slowmode_options_set_real(options, key, value) result(status)
    type(c_ptr), intent(in) :: options
    character(*), intent(in) :: key
    real(c_double), intent(in) :: value
    interface
      integer(c_int32_t) function c_options_set_real(options, key, value) bind(c, name="slowmode_options_set_real")
        import
        type(c_ptr), value :: options
        character(kind=c_char), intent(in) :: key(*)
        real(c_double), value :: value
      end function
    end interface
    status = c_options_set_real(options, trim(key)//c_null_char, value)
  end function

  integer(c_int32_t) function slowmode_options_set_string(options, key, value) result(status)
    type(c_ptr), intent(in) :: options
    character(*), intent(in) :: key, value
    interface
      integer(c_int32_t) function c_options_set_string(options, key, value) bind(c, &
          name="slowmode_options_set_string")
        import
        type(c_ptr), value :: options
        character(kind=c_char), intent(in) :: key(*), value(*)
      end function
    end interface
    status = c_options_set_string(options, trim(key)//c_null_char, trim(value)//c_null_char)
  end function
end module
