! Lorenz's 1996 model as a modeller might have it: an executable with NetCDF restart files.
!
!   gfortran -O2 ring.f90 -o ring $(nf-config --fflags --flibs)
!   ./ring INPUT OUTPUT START STEPS FORCING
!
! dalab overwrites x. The model time and each cell's time integral are the program's own.
program ring
  use, intrinsic :: iso_fortran_env, only: dp => real64, error_unit
  use netcdf
  implicit none
  real(dp), parameter :: dt = 0.05_dp
  real(dp), allocatable :: x(:), integral(:), k1(:), k2(:), k3(:), k4(:)
  real(dp) :: time, start, forcing
  integer :: steps, step
  character(len=4096) :: input, output, text

  if (command_argument_count() /= 5) call fail('usage: ring INPUT OUTPUT START STEPS FORCING')
  call get_command_argument(1, input)
  call get_command_argument(2, output)
  call get_command_argument(3, text); read (text, *) start
  call get_command_argument(4, text); read (text, *) steps
  call get_command_argument(5, text); read (text, *) forcing

  call read_restart(trim(input))
  if (abs(time - start) > dt / 2) call fail('the restart file is of another time')
  do step = 1, steps
    k1 = tendency(x)
    k2 = tendency(x + dt / 2 * k1)
    k3 = tendency(x + dt / 2 * k2)
    k4 = tendency(x + dt * k3)
    x = x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    integral = integral + dt * x
  end do
  time = start + steps * dt
  call write_restart(trim(output))
  print '(a, f10.2, a, f7.3)', 'reached time', time, ' with mean', sum(x) / size(x)

contains

  function tendency(x)
    real(dp), intent(in) :: x(:)
    real(dp) :: tendency(size(x))
    tendency = (cshift(x, 1) - cshift(x, -2)) * cshift(x, -1) - x + forcing
  end function

  ! The first file holds only x.
  subroutine read_restart(path)
    character(len=*), intent(in) :: path
    integer :: file, id, axes(1), cells
    call check(nf90_open(path, nf90_nowrite, file))
    call check(nf90_inq_varid(file, 'x', id))
    call check(nf90_inquire_variable(file, id, dimids=axes))
    call check(nf90_inquire_dimension(file, axes(1), len=cells))
    allocate (x(cells), integral(cells))
    call check(nf90_get_var(file, id, x))
    time = start
    integral = 0
    if (nf90_inq_varid(file, 'time', id) == nf90_noerr) call check(nf90_get_var(file, id, time))
    if (nf90_inq_varid(file, 'integral', id) == nf90_noerr) call check(nf90_get_var(file, id, integral))
    call check(nf90_close(file))
  end subroutine

  subroutine write_restart(path)
    character(len=*), intent(in) :: path
    integer :: file, axis, x_id, integral_id, time_id
    call check(nf90_create(path, nf90_clobber, file))
    call check(nf90_def_dim(file, 'cell', size(x), axis))
    call check(nf90_def_var(file, 'x', nf90_double, [axis], x_id))
    call check(nf90_def_var(file, 'integral', nf90_double, [axis], integral_id))
    call check(nf90_def_var(file, 'time', nf90_double, time_id))
    call check(nf90_enddef(file))
    call check(nf90_put_var(file, x_id, x))
    call check(nf90_put_var(file, integral_id, integral))
    call check(nf90_put_var(file, time_id, time))
    call check(nf90_close(file))
  end subroutine

  subroutine check(status)
    integer, intent(in) :: status
    if (status /= nf90_noerr) call fail(trim(nf90_strerror(status)))
  end subroutine

  subroutine fail(message)
    character(len=*), intent(in) :: message
    write (error_unit, '(a)') message
    stop 1
  end subroutine
end program
