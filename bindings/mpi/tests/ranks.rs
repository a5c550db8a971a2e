//! A ring on three ranks. The test runs itself again under `mpirun`.

use std::ffi::{c_char, c_int};
use std::process::Command;
use std::ptr::null_mut;

use slowmode::{Chain, Complex64, Direction, Hierarchy, Kind, Options};

unsafe extern "C" {
    fn MPI_Init(count: *mut c_int, arguments: *mut *mut *mut c_char) -> c_int;
    fn MPI_Finalize() -> c_int;
}

/// Open MPI's Fortran handle of MPI_COMM_WORLD.
const WORLD: c_int = 0;

#[test]
fn a_ring_has_its_complex_pair() {
    if std::env::var_os("OMPI_COMM_WORLD_RANK").is_none() {
        assert!(slowmode_mpi::transport(WORLD).is_err_and(|error| error.to_string().contains("MPI_Init")));
        let flags =
            "--allow-run-as-root --oversubscribe --mca btl self,vader --mca oob_tcp_if_include lo --timeout 100 -n 3";
        let status = Command::new("mpirun").args(flags.split(' ')).arg(std::env::current_exe().unwrap()).status();
        return assert!(status.unwrap().success());
    }
    // SAFETY: MPI is started once, and on this thread alone.
    assert_eq!(unsafe { MPI_Init(null_mut(), null_mut()) }, 0);
    let transport = slowmode_mpi::transport(WORLD).unwrap();
    // A jump ahead is faster than one back by the same factor everywhere, and the even states are left twice as fast.
    let (n, first) = (6000, 2000 * transport.rank() as i64);
    let offsets: Vec<i64> = (0..=2000).map(|i| 2 * i).collect();
    let indices: Vec<i64> = (first..first + 2000).flat_map(|i| [(i + 1) % n, (i + n - 1) % n]).collect();
    let values = [2.02, 2.0, 1.01, 1.0].repeat(1000);
    let chain = Chain::from_rows(transport, &offsets, &indices, &values, 0, Direction::Outgoing, Kind::Rates).unwrap();
    let hierarchy = Hierarchy::new(&chain, Options::new().set_int("coarsest_states", 10).unwrap()).unwrap();
    for (i, p) in hierarchy.stationary().unwrap().into_iter().enumerate() {
        assert!((p * 9000.0 / (1 + i % 2) as f64 - 1.0).abs() < 1e-8);
    }
    let turn = Complex64::from_polar(1.0, std::f64::consts::TAU / n as f64);
    let (exit, step) = (2.01, 1.01 * turn + 1.0 / turn);
    let truth = (3.0 * exit - (exit * exit + 8.0 * step * step).sqrt()) / 2.0;
    assert!((hierarchy.solve(1).unwrap().rates()[1] / truth - 1.0).norm() < 1e-8);
    // SAFETY: no call is running.
    assert_eq!(unsafe { MPI_Finalize() }, 0);
}
